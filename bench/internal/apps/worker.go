package apps

import (
	"context"
	"net/netip"

	"github.com/qclimb/qclimb/bench/internal/kswitch"
	"github.com/qclimb/qclimb/bench/internal/peer"
	"github.com/qclimb/qclimb/bench/internal/worker"
)

const clientHost, serverHost = 0, 1

var (
	callAddress     = netip.AddrPortFrom(kswitch.Address(serverHost), 7000).String()
	downloadAddress = netip.AddrPortFrom(kswitch.Address(serverHost), 7001).String()
)

// job is what a worker process is told.
type job struct {
	Traffic
	Pattern Pattern
	Peer    string
	TLS     bool
	Seed    uint64
	Serve   bool
}

func (j job) transport() (peer.Peer, error) {
	transport, err := peer.FindSwitched(j.Peer)
	if j.TLS {
		return peer.Entry{Peer: transport}.WithTLS(), err
	}
	return transport, err
}

const workers worker.Kind[job] = "QCLIMB_BENCH_APPS_WORKER"

// ExitIfWorker does the job that this process was started for, if any, and exits.
// A program that calls [Plan.Run] must call this first.
func ExitIfWorker() { workers.ExitIfWorker(work) }

func work(ctx context.Context, j job, parent worker.Parent) error {
	if j.Serve {
		sent, err := runServer(ctx, j, func() error { return parent.Encode(true) })
		if err != nil {
			return err
		}
		return parent.Encode(sent)
	}
	figures, err := runClient(ctx, j)
	if err != nil {
		return err
	}
	return parent.Encode(figures)
}
