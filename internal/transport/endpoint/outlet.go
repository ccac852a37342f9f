package endpoint

import (
	"errors"
	"maps"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/qclimb/qclimb/internal/transport/udpio"
)

const (
	// maxSpares bounds a listener's spare sockets. Further destinations share those that have room.
	maxSpares = 64
	// A spare is closed once it has not been full for spareFor. None is asked for so long after the system has refused one.
	spareFor = 2 * time.Second
)

// outlet is a send buffer in the kernel, and what waits for room in it.
//
// A datagram is charged to its socket until it leaves the host. So a destination that does not answer ARP, or whose
// class is shaped, can fill a listener's. Each destination that it then refuses gets a spare socket of its own, as TCP's have.
type outlet struct {
	shard   *shard
	spare   Sender // nil in the shard's own
	backlog backlog
	own     atomic.Pointer[egress]
	retired atomic.Bool // the spare is closed, and the shard's socket stands in for it
}

func (o *outlet) socket() Sender {
	if o.spare == nil || o.retired.Load() {
		return o.shard.socket
	}
	return o.spare
}

// sendResult is what became of some trains.
type sendResult struct {
	refused []udpio.Outgoing // by a full socket
	err     error            // any other
	at      time.Duration    // when a large batch had gone
	mtu     int              // of the path, if they were too big
}

func (o *outlet) send(trains []udpio.Outgoing) (result sendResult) {
	rest, err := o.socket().Send(trains)
	if o.retired.Load() && errors.Is(err, net.ErrClosed) {
		rest, err = o.socket().Send(trains)
	}
	switch {
	case err == nil:
	case errors.Is(err, udpio.ErrFull):
		result.refused = rest
	case errors.Is(err, udpio.ErrTooBig):
		result.err, result.mtu = err, o.shard.socket.PathMTU(trains[0].Route.Path.Remote)
	default:
		result.err = err
	}
	return result
}

// sendOrMove is send, but what the shard's own socket refuses goes to a spare. It returns the outlet that was used last.
func (o *outlet) sendOrMove(trains []udpio.Outgoing) (*outlet, sendResult) {
	result := o.send(trains)
	if len(result.refused) > 0 && o.spare == nil {
		if spare := o.shard.spareFor(result.refused[0].Route.Path.Remote.Addr()); spare != nil {
			return spare, spare.send(result.refused)
		}
	}
	return o, result
}

// spares are a listener's further outlets.
type spares struct {
	mu      sync.Mutex
	open    map[netip.Addr]*outlet
	timer   Timer // nil while none is open
	retryAt time.Duration
	closed  bool
}

// spareFor returns a destination's outlet, or nil if it must make do with the shard's own.
func (s *shard) spareFor(to netip.Addr) *outlet {
	if s.table == nil || s.config.Spare == nil {
		return nil
	}
	p, now := &s.table.spares, s.now()
	p.mu.Lock()
	defer p.mu.Unlock()
	if o := p.open[to]; o != nil || p.closed {
		return o
	}
	if len(p.open) < maxSpares && now >= p.retryAt {
		socket, err := s.config.Spare(to)
		if err == nil {
			return s.addSpare(now, to, socket)
		}
		p.retryAt = now + spareFor
	}
	for owner, o := range p.open { // in no order
		if owner.Is4() == to.Is4() && now >= o.backlog.contendedUntil() {
			return o
		}
	}
	return nil
}

func (s *shard) addSpare(now time.Duration, to netip.Addr, socket Sender) *outlet {
	p := &s.table.spares
	if p.timer == nil {
		p.open, p.timer = map[netip.Addr]*outlet{}, s.config.Host.NewTimer(func() { s.retireSpares(false) })
		p.timer.Set(now + spareFor)
	}
	p.open[to] = &outlet{shard: s, spare: socket}
	return p.open[to]
}

// retireSpares closes those that are needed no more, or all of them for good.
func (s *shard) retireSpares(all bool) {
	p, now := &s.table.spares, s.now()
	p.mu.Lock()
	defer p.mu.Unlock()
	p.closed = p.closed || all
	for to, o := range p.open {
		if all || now >= o.backlog.contendedUntil()+spareFor && o.backlog.front() == nil {
			o.retired.Store(true)
			_ = o.spare.Close() // the kernel still sends what it has taken
			delete(p.open, to)
		}
	}
	switch {
	case len(p.open) > 0:
		p.timer.Set(now + spareFor)
	case p.timer != nil:
		p.timer.Close()
		p.timer = nil
	}
}

// holdingControl returns an outlet in which control packets are waiting, or nil.
func (s *shard) holdingControl() *outlet {
	for _, sibling := range s.siblings() {
		if sibling.outlet.backlog.hasControl() {
			return &sibling.outlet
		}
	}
	if s.table == nil {
		return nil
	}
	s.table.spares.mu.Lock()
	outlets := slices.Collect(maps.Values(s.table.spares.open))
	s.table.spares.mu.Unlock()
	if i := slices.IndexFunc(outlets, func(o *outlet) bool { return o.backlog.hasControl() }); i >= 0 {
		return outlets[i]
	}
	return nil
}
