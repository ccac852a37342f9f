// Package loopback measures what transports cost when the network is free.
//
// A trial is one measurement of one peer. It has a client process in a fresh network namespace,
// which starts a server process beside it and reads that one's counters through a pipe.
package loopback

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/qclimb/qclimb/bench/internal/machine"
	"github.com/qclimb/qclimb/bench/internal/worker"
	"github.com/qclimb/qclimb/internal/test/netns"
)

// KeepAlive is the period at which the peers probe an idle connection.
const KeepAlive = 15 * time.Second

const (
	maxRepeats = 1000
	maxSpan    = time.Hour
)

// Settings apply to every trial.
type Settings struct {
	Duration     time.Duration // measured, after a quarter as long to warm up
	IdleSpan     time.Duration // measured instead of Duration when idle
	Patience     time.Duration // allowed to a trial beyond its spans
	Repeats      int
	HostLoopback bool
	TLS          bool          // every peer encrypts, in its best way
	SocketLimit  int           // on qclimb's socket buffers, in bytes; zero for the host's
	Spin         time.Duration // qclimb's Config.Spin
	ProfileDir   string
	Trace        bool
}

func (s Settings) check() error {
	for _, span := range []time.Duration{s.Duration, s.IdleSpan, s.Patience} {
		if span < time.Millisecond || span > maxSpan {
			return fmt.Errorf("a duration must be from 1ms to 1h, not %v", span)
		}
	}
	if s.Repeats < 1 || s.Repeats > maxRepeats {
		return fmt.Errorf("repeats must be from 1 to %d, not %d", maxRepeats, s.Repeats)
	}
	if s.SocketLimit < 0 {
		return fmt.Errorf("a limit on socket buffers must be a number of bytes, not %d", s.SocketLimit)
	}
	if s.Trace && s.ProfileDir == "" {
		return errors.New("execution traces need a directory for profiles")
	}
	return nil
}

// Plan is a checked choice of trials.
type Plan struct {
	settings Settings
	contests []contest
}

// contest is a measurement and the peers that take part.
type contest struct {
	measurement
	peers []string
}

// NewPlan pairs the named measurements with those of the named peers that suit them.
func NewPlan(measurements, peers []string, settings Settings) (*Plan, error) {
	plan := &Plan{settings: settings}
	for _, name := range distinct(measurements) {
		m, err := parseMeasurement(name)
		if err != nil {
			return nil, err
		}
		if settings.TLS {
			m.reference, m.suitsBare = "tcp", false
		}
		c := contest{measurement: m}
		for _, name := range distinct(peers) {
			p, err := findPeer(name)
			if err != nil {
				return nil, err
			}
			if m.suits(p) {
				c.peers = append(c.peers, name)
			}
		}
		if len(c.peers) > 0 {
			plan.contests = append(plan.contests, c)
		}
	}
	if len(plan.contests) == 0 {
		return nil, errors.New("none of these measurements suits any of these peers")
	}
	return plan, settings.check()
}

func distinct(names []string) (kept []string) {
	for _, name := range names {
		if !slices.Contains(kept, name) {
			kept = append(kept, name)
		}
	}
	return kept
}

// trial is one measurement of one peer, and its outcome.
type trial struct {
	measurement, peer string
	round             int
	figures           figures
	err               error
}

// schedule has each round run everything once, with a different peer going first.
func (p *Plan) schedule() (trials []trial) {
	for round := range p.settings.Repeats {
		for _, c := range p.contests {
			for i := range c.peers {
				trials = append(trials, trial{measurement: c.name, peer: c.peers[(i+round)%len(c.peers)], round: round})
			}
		}
	}
	return trials
}

// Run runs the trials one at a time. A trial that fails is noted in the report, and the rest go on.
func (p *Plan) Run(ctx context.Context, progress io.Writer) (*Report, error) {
	described, _, err := worker.Ask[machine.Description](ctx, probeWorker, p.settings.host, p.settings)
	if err != nil && !p.settings.HostLoopback && !errors.Is(err, netns.ErrUnavailable) {
		// Some security policies grant the namespace but no rights within it.
		err = fmt.Errorf("%w: %w", netns.ErrUnavailable, err)
	}
	if err == nil && p.settings.ProfileDir != "" {
		err = os.MkdirAll(p.settings.ProfileDir, 0o777)
	}
	if err != nil {
		return nil, err
	}
	trials := p.schedule()
	for i := range trials {
		t := &trials[i]
		_, _ = fmt.Fprintf(progress, "[%d/%d] %s, %s: ", i+1, len(trials), t.measurement, t.peer)
		_, _ = io.WriteString(progress, p.try(ctx, t))
		if ctx.Err() != nil {
			return nil, ctx.Err()
		}
	}
	return p.report(described, trials), nil
}

// try runs a trial, and returns a line about it.
func (p *Plan) try(ctx context.Context, t *trial) string {
	s := p.settings
	m, _ := parseMeasurement(t.measurement) // checked by NewPlan
	j := job{Settings: s, Measurement: t.measurement, Peer: t.peer}
	if s.ProfileDir != "" {
		j.ProfilePrefix = filepath.Join(s.ProfileDir, fmt.Sprintf("%s_%s_%d_", t.measurement, t.peer, t.round+1))
	}
	if m.pinned {
		if j.Cores, t.err = machine.Cores(2); t.err != nil {
			return fmt.Sprintf("failed: %v\n", t.err)
		}
	}
	limit := s.Patience + 2*max(s.Duration, s.IdleSpan)
	limited, cancel := context.WithTimeoutCause(ctx, limit, fmt.Errorf("no result after %v", limit))
	defer cancel()
	var warnings string
	t.figures, warnings, t.err = worker.Ask[figures](limited, clientWorker, s.host, j)
	switch {
	case ctx.Err() != nil:
		return "stopped\n"
	case t.err != nil:
		return fmt.Sprintf("failed: %v\n", t.err)
	}
	return fmt.Sprintf("%s %s\n%s", number(t.figures[m.metrics[0].key]), m.metrics[0].heading, warnings)
}
