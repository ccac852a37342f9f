package host

import (
	"net/netip"
	"sync"
	"sync/atomic"
	"time"
)

// lossyFor is how long a loss is remembered, to the second.
const lossyFor = 5 * time.Second

// RetryQueue holds the connections whose answers are late, by peer and longest-waiting first. A peer that answers a packet sent
// after one of them joined has probably dropped that connection's, and has room again. So each such answer lets one ask again at once.
//
// Otherwise whoever lost a packet in a full socket would back off for seconds, while the lucky went on.
// One of a crowd is its scout, and asks uncalled, since no answer may be coming to call anyone.
// The zero value is ready, and it is safe for concurrent use.
type RetryQueue struct {
	waiting    atomic.Int32
	lossyUntil atomic.Int64

	mu             sync.Mutex
	oldest, scouts map[netip.AddrPort]*Retry
	crowdUntil     time.Duration // one that waits alone is still the last of a crowd
}

// Retry is a connection's place in a RetryQueue, whose lock guards it.
type Retry struct {
	// Wake is for the driver to call, with no lock held, when its turn has come or it has become the scout.
	Wake func()

	peer          netip.AddrPort
	joinedAt      time.Duration
	before, after *Retry // in a ring; nil while it is not waiting
	called, scout atomic.Bool
}

// Called reports whether its turn has come.
func (r *Retry) Called() bool { return r.called.Load() }

// Scout reports whether it should ask uncalled.
func (r *Retry) Scout() bool { return r.scout.Load() }

// Len returns how many are waiting.
func (q *RetryQueue) Len() int { return int(q.waiting.Load()) }

// OnLoss says that a connection has lost a packet.
func (q *RetryQueue) OnLoss(now time.Duration) {
	if until := int64(now.Truncate(time.Second) + lossyFor); until > q.lossyUntil.Load() {
		q.lossyUntil.Store(until)
	}
}

// Lossy reports whether any has lately.
func (q *RetryQueue) Lossy(now time.Duration) bool { return int64(now) < q.lossyUntil.Load() }

// Join puts a Retry that is not waiting behind the peer's others.
func (q *RetryQueue) Join(now time.Duration, peer netip.AddrPort, r *Retry) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.waiting.Add(1)
	r.called.Store(false)
	r.scout.Store(false)
	r.peer, r.joinedAt, r.before, r.after = peer, now, r, r
	if q.oldest == nil {
		q.oldest, q.scouts = map[netip.AddrPort]*Retry{}, map[netip.AddrPort]*Retry{}
	}
	if oldest := q.oldest[peer]; oldest != nil {
		r.before, r.after = oldest.before, oldest
		r.before.after, oldest.before, q.crowdUntil = r, r, now+MaxBackOff
	} else {
		q.oldest[peer] = r
	}
	if now < q.crowdUntil && q.scouts[peer] == nil {
		q.appoint(r)
	}
}

func (q *RetryQueue) appoint(scout *Retry) {
	q.scouts[scout.peer] = scout
	scout.scout.Store(true)
}

// Leave takes it out, if it is waiting. It appends to woken the one that becomes the scout.
func (q *RetryQueue) Leave(r *Retry, woken *[]func()) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if r.after != nil {
		q.remove(r, woken)
	}
}

// OnAnswer says that a peer has answered a packet that was sent at that time. It appends to woken the connection that may now retry.
func (q *RetryQueue) OnAnswer(peer netip.AddrPort, sentAt time.Duration, woken *[]func()) {
	if q.Len() == 0 {
		return
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	if r := q.oldest[peer]; r != nil && r.joinedAt <= sentAt {
		q.remove(r, woken)
		r.called.Store(true)
		*woken = append(*woken, r.Wake)
	}
}

func (q *RetryQueue) remove(r *Retry, woken *[]func()) {
	switch {
	case r.after == r:
		delete(q.oldest, r.peer)
		delete(q.scouts, r.peer)
	case q.oldest[r.peer] == r:
		q.oldest[r.peer] = r.after
	}
	if q.scouts[r.peer] == r { // the newest will be called last, so it is seldom replaced in turn
		next := q.oldest[r.peer].before
		if next == r {
			next = r.before
		}
		q.appoint(next)
		*woken = append(*woken, next.Wake)
	}
	r.before.after, r.after.before = r.after, r.before
	r.before, r.after = nil, nil
	q.waiting.Add(-1)
}
