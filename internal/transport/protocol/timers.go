package protocol

import (
	"slices"
	"time"

	"github.com/qclimb/qclimb/internal/transport/protocol/host"
	"github.com/qclimb/qclimb/internal/transport/protocol/recovery"
	"github.com/qclimb/qclimb/reorder"
)

// timer names one of a connection's deadlines. Those that are due together fire in this order.
type timer uint8

const (
	lingerTimer    timer = iota // a closing connection has waited long enough
	refusalTimer                // the peer has not spoken since its host said that its port is closed
	deadPeerTimer               // the peer timeout
	helloTimer                  // repeat the Hello
	keepAliveTimer              // ask after an idle peer
	ackTimer                    // a delayed Ack has found nothing to ride on
	persistTimer                // ask whether a shut window has opened
	probeTimer                  // a lane has been silent: probe it, or time it out
	retryTimer                  // an answer is late: wait for a turn to ask again, or take it
	lossTimer                   // a packet that its lane has passed is now taken for lost
	scheduleTimer               // a scheduled flow may send, must ask again, or is too late
	shareTimer                  // a share of either host's link lapses unused, or pacing lets a packet go
	streamsTimer                // a stream's opening has waited for its first bytes, or closed ones may have lingered long enough, or none has come
	unusedTimer                 // a multiplexed connection has had no streams for long enough
	timers
)

// Deadline returns when Tick must next be called.
func (c *Conn) Deadline() time.Duration {
	var due deadlines
	c.deadlines(&due)
	return slices.Min(due[:])
}

// Tick fires the timers that are due. Calling it early is harmless.
//
// Late is how long after its time the driver's timer fired. If that is much, the process is short
// of processor time, and the peer's answers are probably waiting for it too. So that time does not
// count as the peer's silence, and as long again passes without quick retries.
func (c *Conn) Tick(now, late time.Duration) {
	if late >= host.Stall {
		c.settings.Budget.OnLate(now, late)
		c.liveness.excuse(now, late)
	}
	var due deadlines
	c.deadlines(&due)
	for t := range timers {
		if now >= due[t] {
			c.fire(now, t)
			c.deadlines(&due)
		}
	}
}

// RetryDue reports whether Tick would act on the peer's silence.
func (c *Conn) RetryDue(now time.Duration) bool {
	if c.state == dialling {
		return now >= c.handshake.retryAt
	}
	return c.retry.called || now >= c.lanes.ProbeDeadline()
}

func (c *Conn) asking() bool { return c.state == dialling || c.lanes.Asking() }

type deadlines [timers]time.Duration

// deadlines asks each part when its timer is due, so that none can be left stale.
func (c *Conn) deadlines(due *deadlines) {
	for t := range due {
		due[t] = Never
	}
	if c.state.over() {
		return
	}
	asking := c.asking()
	due[deadPeerTimer] = c.liveness.deadAt(asking)
	if c.state == dialling {
		due[helloTimer] = c.handshake.retryAt
		return
	}
	due[lingerTimer], due[ackTimer], due[persistTimer] = c.linger.giveUpAt, c.ackDeadline(), c.persist.at
	due[probeTimer], due[shareTimer] = c.lanes.ProbeDeadline(), min(c.bulkDeadline(), c.creditDeadline())
	due[retryTimer] = c.retryDeadline()
	if c.liveness.refusedAt != Never {
		due[refusalTimer] = c.liveness.goneAt(c.refusalGrace())
	}
	if !asking {
		due[keepAliveTimer] = c.askAt()
	}
	if at, pending := c.lanes.Deadline(); pending {
		due[lossTimer] = at
	}
	if c.schedule != nil {
		due[scheduleTimer] = min(c.schedule.Deadline(), c.schedule.hopelessAt)
	}
	if c.mux != nil {
		due[streamsTimer], due[unusedTimer] = c.mux.Deadline(), c.mux.EndAt()
	}
}

// ackDeadline does not run while a reader has been given bytes and is waiting for a processor, since it may answer at once.
// A busy host would otherwise send twice the packets. A peer that cannot wait sends a probe.
func (c *Conn) ackDeadline() time.Duration {
	if c.stream.Recv.Lent() && c.stream.Recv.Readable() > 0 {
		return Never
	}
	return c.acker.Deadline()
}

func (c *Conn) fire(now time.Duration, t timer) {
	switch t {
	case lingerTimer:
		if c.state == bothClosed {
			c.Abort(nil)
		} else {
			c.Abort(ErrTimedOut)
		}
	case refusalTimer:
		if c.state == bothClosed {
			c.end(ended, nil)
		} else {
			c.end(ended, ErrReset)
		}
	case deadPeerTimer:
		c.Abort(ErrTimedOut)
	case helloTimer:
		c.handshake.onTimer(now, c.lanes.RTO(), &c.settings.Retries)
		if c.handshake.triedBothLevels() {
			c.ecn.OnSilence(now)
		}
	case keepAliveTimer:
		midFlow := c.stream.Expectation.OnAsked()
		c.lanes.KeepAlive(now, !midFlow)
		c.trim()
	case ackTimer:
		c.acker.Hurry()
	case persistTimer:
		c.persist.onTimer()
		c.lanes.ProbeControl()
	case probeTimer:
		c.lanes.OnProbeTimer(now, c.id, c.aging(), func(lost reorder.Outcome, aged bool) { c.onGivenUp(now, &lost, aged) })
	case retryTimer:
		c.onRetryTimer(now)
	case lossTimer:
		outcome := c.lanes.Expire(now)
		c.learn(now, &outcome, 0)
	case streamsTimer:
		c.mux.Tick(now)
	case unusedTimer:
		if c.mux.Orderly() {
			c.Abort(nil)
		} else {
			c.Abort(ErrReset)
		}
	default: // the Transmit that follows serves the rest
	}
}

func (c *Conn) onGivenUp(now time.Duration, lost *reorder.Outcome, aged bool) {
	switch {
	case aged:
		c.age()
		c.congestion.OnAged()
		return
	case lost.Lost > 0:
		c.counts().Rare().Timeouts++
		c.congestion.OnLost(now, lost, c.mtu.Payload(), true)
	}
	if now-c.liveness.heardAt >= recovery.MinRTO { // and not one lane alone
		c.ecn.OnSilence(now)
		if c.keys != nil {
			c.peer.Recall(now, c.lanes.ReplyLevel(), c.settings.Unguessable)
		}
	}
}

func (c *Conn) refusalGrace() time.Duration {
	grace, at := listenerGrace, c.stream.Send.Offsets()
	switch {
	case c.liveness.disowned:
	case c.stream.Recv.Closed() && at.Acked >= at.Written && c.keys == nil:
		grace = recovery.MinRTO // only the stream's end is at stake, and Close is waiting
	case c.accepted:
		grace = diallerGrace
	}
	return max(grace, 3*c.lanes.SmoothedRTT(c.lanes.Control()))
}

// trim frees what a busy spell has grown.
func (c *Conn) trim() {
	c.stream.Trim()
	c.lanes.Trim()
	c.retry.spare = nil
	if c.mux != nil {
		c.mux.Trim()
	}
	if !c.sendingBulk() {
		c.bulk = nil
	}
	if !c.granting() {
		c.grants.flow = nil
	}
}

// persist is TCP's timer of that name. It keeps asking while flow control holds data back, since the Ack that frees it may be lost.
type persist struct {
	at    time.Duration
	tries uint8
}

func (p *persist) start(now, rto time.Duration, retries *host.Retries) {
	if p.at == Never {
		p.at = now + retries.BackOff(rto, int(p.tries))
	}
}

func (p *persist) stop() { p.at, p.tries = Never, 0 }

func (p *persist) onTimer() { p.at, p.tries = Never, min(p.tries+1, host.MaxDoublings) }
