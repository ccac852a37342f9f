package gather

import (
	"context"
	"net"
	"runtime"
	"time"

	"github.com/qclimb/qclimb"
	"github.com/qclimb/qclimb/bench/internal/machine"
	"github.com/qclimb/qclimb/bench/internal/peer"
	"github.com/qclimb/qclimb/bench/internal/worker"
)

const processes worker.Kind[job] = "QCLIMB_BENCH_GATHER_WORKER"

// job is a server's if it has Listen, and else the gatherer's. A server says true once it listens, and the
// gatherer gives its outcomes. When dismissed, each gives the processor time that it has used since it was ready.
type job struct {
	Peer   string
	Listen string

	Servers []string
	Rate    float64
	Rounds  rounds
}

// ExitIfWorker does the job that this process was started for, if any, and exits.
// A program that calls [Settings.Run] must call this first.
func ExitIfWorker() { processes.ExitIfWorker(work) }

func work(ctx context.Context, j job, parent worker.Parent) error {
	p, err := findPeer(j.Peer)
	if err != nil {
		return err
	}
	transport, err := peer.FindSwitched(p.transport)
	if err != nil {
		return err
	}
	if j.Listen != "" {
		return runServer(ctx, p, transport, j.Listen, parent)
	}
	links, err := connect(ctx, p, transport, j)
	if err != nil {
		return err
	}
	runtime.GC()
	time.Sleep(50 * time.Millisecond) // lets the delayed ACKs of the set-up pass
	before := machine.ProcessorTime()
	outcomes, err := gather(ctx, links, j.Rounds)
	if err != nil {
		return err
	}
	if err := parent.Encode(outcomes); err != nil {
		return err
	}
	<-ctx.Done()
	return parent.Encode(machine.ProcessorTime() - before)
}

func runServer(ctx context.Context, p Peer, transport peer.Peer, address string, parent worker.Parent) error {
	listener, err := transport.Listen(address)
	if err != nil {
		return err
	}
	failed := make(chan error, 1)
	go func() { failed <- serve(listener, p.schedules) }()
	before := machine.ProcessorTime()
	if err := parent.Encode(true); err != nil {
		return err
	}
	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
		return parent.Encode(machine.ProcessorTime() - before)
	}
}

// connect opens connections one at a time, so that none begins with a loss.
func connect(ctx context.Context, p Peer, transport peer.Peer, j job) ([]*link, error) {
	dial := transport.Dial
	if p.schedules {
		dialer := qclimb.Dialer{Config: qclimb.Config{Scheduler: &qclimb.Scheduler{LinkRate: j.Rate}}}
		dial = func(ctx context.Context, address string) (net.Conn, error) {
			return dialer.DialContext(ctx, "udp", address)
		}
	}
	content, links := newContent(), make([]*link, len(j.Rounds.Replies[0]))
	for i := range links {
		address := j.Servers[i%len(j.Servers)]
		links[i] = &link{dial: func() (net.Conn, error) { return dial(ctx, address) }, aborts: p.aborts, content: content}
		if err := links[i].open(); err != nil {
			return nil, err
		}
	}
	return links, nil
}
