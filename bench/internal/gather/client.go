package gather

import (
	"context"
	"net"
	"runtime"
	"time"

	"github.com/qclimb/qclimb"
	"github.com/qclimb/qclimb/bench/internal/peer"
	"github.com/qclimb/qclimb/bench/internal/worker"
	"github.com/qclimb/qclimb/internal/tool/cputime"
)

var clientWorker = worker.Define("gather client", runClient)

type clientJob struct {
	Peer    string
	Servers []string
	Rate    float64
	Rounds  rounds
}

// runClient gives its outcomes and, when dismissed, the processor time that it has used since connecting.
func runClient(ctx context.Context, j clientJob, parent worker.Parent) error {
	p, transport, err := findTransport(j.Peer)
	if err != nil {
		return err
	}
	links, err := connect(ctx, p, transport, j)
	if err != nil {
		return err
	}
	runtime.GC()
	time.Sleep(50 * time.Millisecond) // lets the delayed ACKs of the set-up pass
	before := cputime.Used()
	outcomes, err := gather(ctx, links, j.Rounds)
	if err != nil {
		return err
	}
	if err := parent.Say(outcomes); err != nil {
		return err
	}
	<-ctx.Done()
	return parent.Say(cputime.Used() - before)
}

// connect opens connections one at a time, so that none begins with a loss.
func connect(ctx context.Context, p Peer, transport peer.Peer, j clientJob) ([]*link, error) {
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
