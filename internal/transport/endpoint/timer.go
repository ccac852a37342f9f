package endpoint

import (
	"time"

	"github.com/qclimb/qclimb/internal/transport/protocol"
)

// setTimer sets the connection's one timer for the earliest of its uses. To put it off costs next to nothing, and spares a firing in vain.
func (c *Conn) setTimer() {
	at := min(c.dueAt, c.only.callers.wakeAt, c.poller.watchAt, c.sender.retryAt)
	if at == c.timerAt || c.released {
		return
	}
	if at < c.timerAt {
		c.hastenedAt = c.shard.now()
	}
	c.timerAt = at
	c.timer.Set(at)
}

// arm follows a call on the core that may have brought its deadline forward to a time.
func (c *Conn) arm(at time.Duration) {
	c.dueAt = min(c.dueAt, at)
	c.setTimer()
}

// tick serves the core's deadlines and the application's. A firing that finds nothing due sets the timer again.
func (c *Conn) tick(batches int) {
	c.mu.Lock()
	now := c.shard.now()
	late := now - max(c.timerAt, c.hastenedAt) // one that is set in the past is not late
	if c.core.RetryDue(now) {                  // its answer may be lying in the socket
		c.mu.Unlock()
		c.shard.readIfOverdue(now)
		c.mu.Lock()
		now = c.shard.now()
	}
	due := c.core.Deadline()
	c.core.Tick(now, late)
	c.dueAt, c.timerAt, c.sender.retryAt = protocol.Never, protocol.Never, protocol.Never
	c.only.callers.expire(now)
	c.watch()
	if now < due && !c.only.callers.interrupted && c.sender.settled() {
		c.arm(due)
		c.mu.Unlock() // to wake a caller that looks after every change would have it set the timer again, for ever
		return
	}
	c.retryHeld(now)
	c.unlock(batches)
}
