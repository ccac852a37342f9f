package compare

import (
	"cmp"
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/qclimb/qclimb/internal/tool/perf"
)

// Connections go to each server over each transport. Twice as many fit a server's default limit,
// and at load 0.7 so many flows are hardly ever in progress together.
const Connections = 30

// client holds every connection, open from the first round to the last.
type client struct{ tcp, qclimb *side }

// side is one transport's connections.
type side struct {
	transport perf.Transport
	pools     []*pool // by server
}

func connect(ctx context.Context, servers []perf.FlowServer, duration time.Duration) (*client, error) {
	c := &client{&side{transport: perf.TCP}, &side{transport: perf.Qclimb}}
	for _, server := range servers {
		c.tcp.pools = append(c.tcp.pools, newPool(server.Address))
		c.qclimb.pools = append(c.qclimb.pools, newPool(server.Address))
	}
	err := together(len(servers), func(i int) error {
		server := servers[i]
		server.Duration = duration
		return fill(ctx, server, c.tcp.pools[i], c.qclimb.pools[i])
	})
	if err != nil {
		c.abort()
		return nil, cmp.Or(context.Cause(ctx), err)
	}
	return c, nil
}

func fill(ctx context.Context, server perf.FlowServer, tcp, qclimb *pool) error {
	server, firstTCP, firstQclimb, err := server.Reach(ctx)
	if err != nil {
		return err
	}
	tcp.add(firstTCP)
	qclimb.add(firstQclimb)
	dial := func(over perf.Transport, p *pool) error {
		c, err := server.Dial(ctx, over)
		if err != nil {
			return fmt.Errorf("opening %d connections to %s, half over %s: %w", 2*Connections, p.server, over, err)
		}
		p.add(c)
		return nil
	}
	return together(Connections-1, func(int) error { return cmp.Or(dial(perf.TCP, tcp), dial(perf.Qclimb, qclimb)) })
}

func (c *client) abort() {
	c.tcp.abort()
	c.qclimb.abort()
}

func (s *side) abort() {
	for _, p := range s.pools {
		for _, c := range p.all {
			c.Abort()
		}
	}
}

// failed explains an error of one of p's connections. The end of ctx aborts them all, so it is then the cause.
func (s *side) failed(ctx context.Context, p *pool, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("fetching from %s over %s: %w", p.server, s.transport, cmp.Or(context.Cause(ctx), err))
}

// together makes n calls at once, and returns the first error by index.
func together(n int, call func(i int) error) error {
	errs := make([]error, n)
	var calls sync.WaitGroup
	for i := range n {
		calls.Go(func() { errs[i] = call(i) })
	}
	calls.Wait()
	return cmp.Or(errs...)
}

func sleep(ctx context.Context, d time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
}
