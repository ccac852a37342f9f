package endpoint

import (
	"maps"
	"slices"
	"sync"

	"github.com/qclimb/qclimb/internal/transport/protocol/host"
	"github.com/qclimb/qclimb/internal/transport/wire"
)

// directory finds a listener's connections by their IDs. It is cut into parts as the kernel steers
// packets to shards, so no two of those meet in one. A packet that has come to another is still found.
type directory [host.MaxShards]part

type part struct {
	mu    sync.Mutex // is taken after the table's
	conns map[uint64]*Conn
	grown bool
	_     [47]byte // fills the cache line
}

func (d *directory) partOf(id uint64) *part { return &d[wire.Steer(id)%host.MaxShards] }

func (d *directory) find(id uint64) *Conn {
	p := d.partOf(id)
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.conns[id]
}

func (d *directory) add(id uint64, c *Conn) {
	p := d.partOf(id)
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.conns == nil {
		p.conns = map[uint64]*Conn{}
	}
	p.conns[id] = c
}

// remove reports whether the connection was there.
func (d *directory) remove(id uint64, c *Conn) bool {
	const small = 8 // a map of so few is one allocation, and worth keeping
	p := d.partOf(id)
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.conns[id] != c {
		return false
	}
	p.grown = p.grown || len(p.conns) > small
	delete(p.conns, id)
	if len(p.conns) == 0 && p.grown {
		p.conns, p.grown = nil, false // a map never shrinks
	}
	return true
}

// each yields them with no lock held. One that comes or goes meanwhile may be left out.
func (d *directory) each(yield func(*Conn) bool) {
	for i, more := 0, true; more && i < len(d); i++ {
		d[i].mu.Lock()
		for _, c := range d[i].conns {
			d[i].mu.Unlock()
			more = yield(c)
			d[i].mu.Lock()
			if !more {
				break
			}
		}
		d[i].mu.Unlock()
	}
}

func (d *directory) all() (conns []*Conn) {
	for i := range d {
		d[i].mu.Lock()
		conns = slices.AppendSeq(conns, maps.Values(d[i].conns))
		d[i].mu.Unlock()
	}
	return conns
}
