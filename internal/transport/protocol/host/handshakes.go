package host

import (
	"net/netip"
	"time"

	"github.com/qclimb/qclimb/internal/transport/wire"
)

const (
	// A listener has at most maxHandshakes of TLS under way, or Backlog. No source has more than 1/sourceShare of those.
	maxHandshakes, sourceShare = 1024, 4
	// A source that has had none succeed for stalledAfter is holding its share, not using it.
	stalledAfter = time.Second
)

// handshakes counts those.
type handshakes struct {
	count    int
	bySource map[netip.Addr]source
}

type source struct {
	count   int
	movedAt time.Duration // when its first began, or its latest succeeded
}

// sourceOf takes an IPv6 subnet for one host, since that may have all of it.
func sourceOf(from netip.Addr) netip.Addr {
	if subnet, err := from.Prefix(64); err == nil {
		return subnet.Addr()
	}
	return from
}

func (a *Admission) handshakesAreFull(from netip.Addr) bool {
	h, most := &a.handshakes, min(a.limits.Backlog, maxHandshakes)
	return h.count >= most || h.count > 0 && h.bySource[sourceOf(from)].count >= max(most/sourceShare, 1)
}

func (h *handshakes) stalled(now time.Duration, from netip.Addr) bool {
	s, found := h.bySource[sourceOf(from)]
	return found && now-s.movedAt >= stalledAfter
}

func (h *handshakes) add(now time.Duration, from netip.Addr, n int, succeeded bool) {
	if h.bySource == nil {
		h.bySource = map[netip.Addr]source{}
	}
	key := sourceOf(from)
	s := h.bySource[key]
	if s.count == 0 || succeeded {
		s.movedAt = now
	}
	h.count, s.count = h.count+n, s.count+n
	h.bySource[key] = s
	if s.count == 0 {
		delete(h.bySource, key)
	}
}

func (l Limits) stance() wire.Stance {
	if l.TLS {
		return wire.WithTLS
	}
	return wire.WithoutTLS
}

// EndHandshake follows each connection that a listener with TLS has admitted. It reports whether one that has succeeded
// may go on. That then waits for Accept, unless it is multiplexed.
func (a *Admission) EndHandshake(now time.Duration, from netip.Addr, succeeded, multiplexed bool) (open bool) {
	a.handshakes.add(now, from, -1, succeeded)
	switch {
	case a.closed || a.retired && !succeeded:
		a.counts.Refused++
		return false
	case !succeeded:
		a.counts.FailedHandshakes++
		return false
	case !multiplexed:
		a.enqueue()
	}
	a.counts.Handshakes++
	return true
}
