package endpoint

import (
	"cmp"
	"math"
	"net"
	"time"

	"github.com/qclimb/qclimb/internal/transport/protocol"
	"github.com/qclimb/qclimb/internal/transport/udpio"
)

const (
	// CloseTimeout is how long Close waits with no acknowledgement before it returns.
	CloseTimeout = 2 * time.Second
	// QuietTime is how long a peer must leave a question unanswered to count as silent.
	QuietTime = 120 * time.Millisecond
	// QuietRTTs is how many round trips must pass as well.
	QuietRTTs = 4
	// maxAlert is above the size of a TLS alert, whatever the cipher.
	maxAlert = 128
)

type undeliveredError struct{}

func (undeliveredError) Error() string {
	return "the peer has yet to acknowledge all that was written; delivery goes on in the background"
}
func (undeliveredError) Timeout() bool { return true }
func (undeliveredError) Unwrap() error { return udpio.ErrTimedOut }

// closer is what Close goes by. A program that writes, closes and exits must lose nothing, while a library
// that closes in order to cancel, often under a lock, must not wait. Their earlier calls tell the two apart.
type closer struct {
	linger  int32 // seconds, if lingers
	lingers bool  // SetLinger is in force

	background bool // Close waits for nothing

	readers      int32
	wroteAt      time.Duration // when more than an alert was last written
	alert        uint8         // the latest Write's size, if it had the shape of a TLS alert
	writing      bool
	failed       bool // the latest Write did
	failedBefore bool // the one before it did
	farewell     bool // the latest was the alert with which crypto/tls closes, and counts as part of the stream's end

	readShut  bool
	waiting   bool // Close is
	cancelled bool // it has turned out to be a cancellation
	closedAt  time.Duration
}

func (k *closer) onWritten(p []byte, err error) {
	k.writing, k.farewell, k.alert = false, false, 0
	if isAlertRecord(p) {
		k.alert = uint8(len(p))
	}
	k.failedBefore, k.failed = k.failed, err != nil
}

// isAlertRecord reports whether p is one short TLS record that may hold an alert. TLS 1.3 sends them as application data.
func isAlertRecord(p []byte) bool {
	const header, alert, data, major = 5, 21, 23, 3
	return len(p) > header && len(p) <= maxAlert && (p[0] == alert || p[0] == data) && p[1] == major && p[3] == 0 && int(p[4]) == len(p)-header
}

func (k *closer) mayBeAlert() bool { return k.alert > 0 && !k.failed }

// owes reports whether bytes that matter are unacknowledged.
func (k *closer) owes(o *protocol.Outcome) bool {
	if k.farewell {
		return o.Undelivered > int64(k.alert)
	}
	return o.Undelivered > 0
}

// slamsDeadline reports whether a write deadline is being moved from the future to the past.
// crypto/tls does that after its last alert, so there it is no sign of a cancellation.
func (s *Stream) slamsDeadline(to time.Duration) bool {
	from := s.callers.writeBy
	if from == protocol.Never || to >= from {
		return false
	}
	now := s.conn.shard.now()
	return to <= now && now < from
}

// patience is how long a Close waits for the connection to end.
type patience uint8

const (
	notAtAll     patience = iota
	briefly               // until the peer counts as silent
	ifAnswered            // briefly, but as whileMoving once the peer answers
	whileMoving           // until CloseTimeout passes with no progress
	untilLinger           // for the time that SetLinger gave
	untilAborted          // only for the Reset to leave
)

func (s *Stream) patience(now time.Duration) patience {
	k, outcome := &s.closer, s.core.Outcome()
	cancelled := k.writing || k.failed || now >= s.callers.writeBy
	if k.farewell {
		cancelled = k.writing || k.failedBefore
	}
	switch {
	case k.lingers && k.linger == 0:
		return untilAborted
	case k.lingers:
		return untilLinger
	case s.closer.background || cancelled && s.core.Events().Backlogged:
		return notAtAll
	case cancelled || !k.owes(&outcome):
		return briefly
	case k.readers == 0 && now < s.callers.readBy:
		return whileMoving
	case s.peerHasStalled(now, &outcome):
		return notAtAll
	}
	return ifAnswered
}

// peerHasStalled reports whether its application has read nothing for as long as Close would wait, or briefly if waits in vain have spent their budget.
func (s *Stream) peerHasStalled(now time.Duration, outcome *protocol.Outcome) bool {
	stalledFor := now - outcome.ShutAt
	return stalledFor >= CloseTimeout || stalledFor >= QuietTime && !s.conn.shard.config.Host.closing.mayWait(now)
}

// silentAt returns when a peer that says nothing more counts as silent. Waits in vain share a budget, so that those for many
// connections do not add up. Without it, the wait runs from the latest large Write or the peer's last word.
func (s *Stream) silentAt(began time.Duration, outcome *protocol.Outcome) time.Duration {
	quiet := max(QuietTime, QuietRTTs*s.conn.core.RTT())
	if s.conn.shard.config.Host.closing.mayWait(began) {
		return min(outcome.AskedAt, began) + quiet
	}
	return max(outcome.HeardAt, s.closer.wroteAt) + quiet
}

// awaitEnd waits for a connection that has just been closed.
func (s *Stream) awaitEnd(began time.Duration, p patience, before *protocol.Outcome) {
	until, cancels := began, p == briefly || p == ifAnswered
	switch p {
	case briefly, ifAnswered:
		until = s.silentAt(began, before)
	case untilLinger:
		until += time.Duration(s.closer.linger) * time.Second
	case untilAborted:
		until += CloseTimeout
	default:
	}
	for !s.released {
		outcome := s.core.Outcome()
		if p == ifAnswered && outcome.HeardAt >= began && outcome.HeardAt > before.HeardAt {
			p = whileMoving
		}
		if p == whileMoving {
			until = outcome.ProgressAt + CloseTimeout
		}
		if s.conn.shard.now() >= until {
			break
		}
		s.waitForChange(until)
	}
	s.closer.cancelled = p == briefly || p == ifAnswered || p == notAtAll && !s.closer.background
	if !s.released && cancels {
		s.conn.shard.config.Host.closing.charge(began, s.conn.shard.now())
	}
}

// Close releases blocked calls, and may wait while the peer acknowledges what was written. With abort it
// delivers nothing more, and ends the wait of an earlier call. Only the first call returns true.
func (s *Stream) Close(abort bool) (first bool, err error) {
	s.conn.mu.Lock()
	first = !s.closed
	if !first && (!abort || !s.closer.waiting) {
		s.conn.mu.Unlock()
		return false, net.ErrClosed
	}
	began, before := s.conn.shard.now(), s.core.Outcome()
	p := s.patience(began)
	if abort || p == untilAborted {
		p = untilAborted
		s.core.Abort(net.ErrClosed)
	} else {
		s.conn.shard.config.Host.closing.add(s)
	}
	s.closer.closedAt = began
	s.closed, s.closer.waiting, s.callers.interrupted = true, true, true
	s.core.Close(began)
	if s.released {
		s.leaveClosing()
	}
	s.unlock(s.batches())

	s.conn.mu.Lock()
	s.awaitEnd(began, p, &before)
	s.closer.waiting = false
	released, outcome := s.released, s.core.Outcome()
	if p != untilAborted && !s.closer.background && s.closer.owes(&outcome) {
		err = outcome.CloseErr
		if !released && !outcome.Unwanted {
			err = cmp.Or[error](err, undeliveredError{})
		}
	}
	if !released && p != untilAborted {
		s.outliveClose()
	}
	s.conn.mu.Unlock()
	s.conn.afterClose(released && s.alone())
	return first, err
}

// afterClose frees the port if the connection has been released, and otherwise bounds the orphans.
func (c *Conn) afterClose(released bool) {
	if h := c.shard.config.Host; !released && c.shard.table == nil && h.MaxOrphans > 0 && h.orphans.count.Load() > int64(h.MaxOrphans) {
		h.orphans.reclaim()
	}
	// Whoever released it may not have come this far, and the port must be free when Close returns.
	if released {
		if last := c.shard.remove(c); last {
			_ = c.shard.close()
		}
	}
}

// SetLinger makes Close abort if seconds is zero, and wait for up to so long if it is more.
func (s *Stream) SetLinger(seconds int) error {
	return s.set(func() { s.closer.lingers, s.closer.linger = seconds >= 0, int32(min(max(seconds, 0), math.MaxInt32)) })
}

// CloseWrite ends the outgoing stream after what has been written.
func (s *Stream) CloseWrite() error { return s.set(s.core.CloseWrite) }

// CloseRead has Read return io.EOF where it would wait. As on Linux, the peer is not told.
func (s *Stream) CloseRead() error {
	return s.set(func() { s.closer.readShut, s.callers.interrupted = true, true })
}

// AfterEnd calls f once the connection is over: at once if it is, and otherwise on a goroutine of its own.
func (s *Stream) AfterEnd(f func()) {
	s.conn.mu.Lock()
	released := s.released
	s.withHooks().afterEnd = f
	s.conn.mu.Unlock()
	if released {
		f()
	}
}
