package loopback

import (
	"fmt"
	"slices"

	"github.com/qclimb/qclimb/bench/internal/machine"
	"github.com/qclimb/qclimb/bench/internal/peer"
	"github.com/qclimb/qclimb/bench/internal/worker"
)

// side is what the client and the server of a trial both have. Each is a process of its own.
type side struct {
	job
	measurement
	role     string
	peer     peer.Entry
	profiler machine.Profiler
}

// newSide ends the process if the job cannot be done.
func newSide(role string, j job) *side {
	s := &side{job: j, role: role}
	var err error
	s.measurement, err = parseMeasurement(j.Measurement)
	s.must(err)
	s.peer, err = findPeer(j.Peer)
	s.must(err)
	if s.pinned {
		s.must(machine.Pin(j.Cores[slices.Index([]string{"client", "server"}, role)]))
	}
	s.peer = s.peer.TunedFor(s.conns).WithSocketLimit(j.SocketLimit).WithSpin(j.Spin)
	if j.TLS {
		s.peer = s.peer.Secured()
	}
	if s.tls {
		s.peer = s.peer.WithTLS()
	}
	if j.ProfilePrefix != "" {
		s.profiler = machine.Profiler{Prefix: j.ProfilePrefix + role, Trace: j.Trace}
	}
	return s
}

func (s *side) obey(o order) error {
	switch o {
	case orderStartProfile:
		return s.profiler.Start()
	case orderStopProfile:
		return s.profiler.Stop()
	case orderCollectGarbage:
		machine.CollectGarbage()
	}
	return nil
}

func (s *side) must(err error) {
	if err != nil {
		s.fail(err)
	}
}

// fail ends the process from any goroutine, since one fault spoils the whole trial.
func (s *side) fail(err error) { worker.Exit(fmt.Errorf("%s: %w", s.role, err)) }
