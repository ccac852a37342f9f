package protocol

import (
	"cmp"
	"net/netip"
	"time"

	"github.com/qclimb/qclimb/internal/transport/protocol/host"
)

// mostTurns in one silence show that the fault is not a full socket. Then only the connection's own timers retry.
const mostTurns = 6

// retryTurn is a connection's part in its link's host.RetryQueue.
type retryTurn struct {
	place    *host.Retry   // nil unless it is waiting there
	spare    *host.Retry   // is kept for the next time, or nil
	joinedAt time.Duration // the latest time that it did
	asksAt   time.Duration // when it retries uncalled, as a scout; or 0
	answered time.Duration // when the newest packet that has just been answered was sent, or 0
	turns    uint8         // in this silence
	called   bool          // the retry waits for the timer, so that the driver first reads what may be its answer
}

// retryPeer names the connections that a full socket, or a host that has paused, affects together. A host's diallers differ in port.
func (c *Conn) retryPeer() netip.AddrPort {
	if c.accepted {
		return netip.AddrPortFrom(c.Peer().Remote.Addr(), 0)
	}
	return c.Peer().Remote
}

// overdueAt returns when an answer that matters is late, or Never. A listener drops the packets that open a connection on purpose.
func (c *Conn) overdueAt() time.Duration {
	if at := c.offsets(); c.state.over() || c.handshake.unconfirmed || at.Acked >= at.Written {
		return Never
	}
	at := c.lanes.OverdueAt()
	// Busy hosts that lose nothing are late with every answer, and to queue each one would only add to their load.
	if lag := c.lanes.SteadyLag(); at != Never && lag > 0 && c.link != nil && !c.link.Retries.Lossy(at) {
		return at + 2*lag
	}
	return at
}

// retryDeadline returns when to join the queue, or to take the turn that has come.
func (c *Conn) retryDeadline() time.Duration {
	switch r := &c.retry; {
	case r.answered != 0:
		return Never
	case r.called:
		return r.joinedAt
	case c.link == nil || r.turns >= mostTurns:
		return Never
	case r.place != nil:
		return cmp.Or(r.asksAt, Never)
	}
	return c.overdueAt()
}

func (c *Conn) onRetryTimer(now time.Duration) {
	r := &c.retry
	if !r.called && r.place == nil {
		if r.spare == nil {
			r.spare = &host.Retry{Wake: c.wake}
		}
		r.place, r.joinedAt = r.spare, now
		c.link.Retries.Join(now, c.retryPeer(), r.place)
		return
	}
	r.called, r.asksAt, r.turns = false, 0, r.turns+1
	c.lanes.ProbeWaiting()
}

// takeRetryTurn comes before each round of sending. It passes on the peer's answer, and notes a turn that has come or is needless.
func (c *Conn) takeRetryTurn(now time.Duration, b *Batch) {
	r := &c.retry
	if r.joinedAt != 0 && (r.answered != 0 || c.overdueAt() == Never) {
		c.leaveRetryQueue(b)
	}
	if r.place != nil && r.place.Called() {
		r.place, r.called = nil, true
	}
	if r.place != nil && r.place.Scout() && r.asksAt == 0 {
		r.asksAt = now + c.settings.BackOff(c.lanes.RTO(), int(r.turns))
	}
	if r.answered != 0 && c.link != nil {
		c.link.Retries.OnAnswer(c.retryPeer(), r.answered, &b.Wake)
	}
	r.answered = 0
}

func (c *Conn) leaveRetryQueue(b *Batch) {
	if c.retry.place != nil {
		c.link.Retries.Leave(c.retry.place, &b.Wake)
	}
	c.retry = retryTurn{answered: c.retry.answered, spare: c.retry.spare}
}
