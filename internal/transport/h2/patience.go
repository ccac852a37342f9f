package h2

import (
	"sync"
	"time"

	"github.com/qclimb/qclimb/internal/transport/endpoint"
)

// As for a Conn, a peer counts as silent after cancelWait and quietRTTs round trips. Close gives
// up on one that answers when closeWait passes with no progress, and the background when lingerWait does.
const (
	cancelWait, quietRTTs = endpoint.QuietTime, endpoint.QuietRTTs
	closeWait             = endpoint.CloseTimeout
	lingerWait            = 2 * time.Minute
	// After a brief wait in vain, others are cut short for restTime. A peer that is owed a whole message still gets answerWait.
	restTime, answerWait = 10 * cancelWait, 10 * time.Millisecond
)

// patience is how long Close waits for delivery. A program that replies, closes and exits must
// lose nothing, while a stack that closes in order to cancel, often under a lock, must not wait.
type patience uint8

const (
	notAtAll    patience = iota
	briefly              // until the peer counts as silent
	ifAnswered           // briefly, but as whileMoving once the peer answers
	whileMoving          // until closeWait passes with no progress
)

func (c *Conn) patience(owesWhole bool) patience {
	switch {
	case c.backgroundClose:
		return notAtAll
	case !owesWhole || hasPassed(c.writer.deadline):
		return briefly
	case c.reader.callers > 0 || hasPassed(c.reader.deadline):
		return ifAnswered
	}
	return whileMoving
}

// waitBudget keeps brief waits from adding up, as a server closes its connections one by one.
type waitBudget struct {
	mu        sync.Mutex
	restUntil time.Time
}

var processWaits waitBudget

func (b *waitBudget) spent() bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return time.Now().Before(b.restUntil)
}

func (b *waitBudget) spend() {
	b.mu.Lock()
	defer b.mu.Unlock()
	if now := time.Now(); !now.Before(b.restUntil) {
		b.restUntil = now.Add(restTime)
	}
}

// briefWait returns how long a silent peer is given. One that has just been sent the end of a message always gets the whole time.
func (c *Conn) briefWait(p patience) time.Duration {
	roundTrips := quietRTTs * c.parent.Stats().RTT
	switch {
	case !c.waits.spent():
		return max(cancelWait, roundTrips)
	case p == ifAnswered:
		return max(time.Until(c.sender.completedAt.Add(cancelWait)), answerWait, roundTrips)
	}
	return roundTrips
}

// awaitDelivery reports whether it has ended before patience has.
func (c *Conn) awaitDelivery(d *delivery) bool {
	if d.patience != whileMoving {
		select {
		case <-d.done:
			return true
		case <-time.After(d.briefWait):
		}
		if d.patience == briefly || c.acked() == d.ackedAtClose {
			c.waits.spend()
			return false
		}
	}
	return c.awaitProgress(d.done, closeWait)
}

// awaitProgress waits for done, and reports false if the peer acknowledges nothing for a whole period.
func (c *Conn) awaitProgress(done <-chan struct{}, period time.Duration) bool {
	ticker := time.NewTicker(period)
	defer ticker.Stop()
	for before := c.acked(); ; {
		select {
		case <-done:
			return true
		case <-ticker.C:
		}
		now := c.acked()
		if now == before {
			return false
		}
		before = now
	}
}

// acked returns a number that changes as the peer acknowledges data.
func (c *Conn) acked() uint64 {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.ackedLocked()
}

func (c *Conn) ackedLocked() uint64 {
	sum := c.parent.Stats().BytesAcked
	for _, d := range c.sender.diversions {
		sum += d.sub.Stats().BytesAcked
	}
	return sum
}
