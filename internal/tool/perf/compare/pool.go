package compare

import (
	"sync"

	"github.com/qclimb/qclimb/internal/tool/perf"
)

// pool lends one transport's connections to one server. Like net/http, it reuses the one that was busy last, which is the warmest.
type pool struct {
	server string
	all    []*perf.FlowConn // fixed once the client is connected

	mu    sync.Mutex
	freed sync.Cond
	idle  []*perf.FlowConn
}

func newPool(server string) *pool {
	p := &pool{server: server}
	p.freed.L = &p.mu
	return p
}

func (p *pool) add(c *perf.FlowConn) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.all, p.idle = append(p.all, c), append(p.idle, c)
}

func (p *pool) take() (c *perf.FlowConn, waited bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for len(p.idle) == 0 {
		waited = true
		p.freed.Wait()
	}
	last := len(p.idle) - 1
	c, p.idle = p.idle[last], p.idle[:last]
	return c, waited
}

func (p *pool) put(c *perf.FlowConn) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.idle = append(p.idle, c)
	p.freed.Signal()
}
