package conn

import (
	"net"
	"os"
	"sync"
	"time"

	"github.com/qclimb/qclimb/internal/protocol"
)

var origin = time.Now()

// now is the monotonic time that the core and the predictor work in.
func now() time.Duration { return time.Since(origin) }

// clock is a connection's one timer, for the core's deadlines and the application's. It is lazy:
// it only ever moves earlier, and a firing that finds nothing due sets it again.
type clock struct {
	timer           *time.Timer
	timerAt         time.Duration
	wakeAt          time.Duration // the earliest deadline of a blocked caller
	readBy, writeBy time.Duration
}

func (c *Conn) arm(at time.Duration) {
	if at >= c.timerAt || c.released {
		return
	}
	wait := at - now()
	if c.timerAt = at; wait <= 0 {
		c.timerAt = 0 // at once, so it cannot be late
	}
	if c.timer == nil {
		c.timer = time.AfterFunc(wait, c.tick)
	} else {
		c.timer.Reset(wait)
	}
}

func (c *Conn) tick() {
	c.mu.Lock()
	defer c.mu.Unlock()
	now := now()
	if c.timerAt > 0 {
		c.core.Late(now, now-c.timerAt)
	}
	c.timerAt = protocol.Never
	if now >= c.wakeAt {
		c.wakeAt = protocol.Never
		c.wakeAll()
	}
	c.arm(c.wakeAt)
	c.core.Tick(now)
	c.roam(now)
	c.transmit(allTurns)
}

// wait blocks until cond is signalled or the deadline has come, and may return sooner.
// Meanwhile it reads the socket if nobody else does, so that a packet wakes its reader directly.
func (c *Conn) wait(cond *sync.Cond, deadline time.Duration) {
	c.wakeAt = min(c.wakeAt, deadline)
	c.arm(deadline)
	if c.attending == nil && c.socket.Claim() {
		c.attending, c.roused = cond, false
		c.mu.Unlock()
		c.socket.Attend()
		c.mu.Lock()
		// If the packets were all for other connections, one of those should read the socket next.
		if c.attending = nil; c.roused || c.listener == nil {
			return
		}
	}
	cond.Wait()
}

// signal wakes whoever waits for cond.
func (c *Conn) signal(cond *sync.Cond) {
	cond.Broadcast()
	if c.attending == cond {
		c.roused = true
		c.socket.Interrupt()
	}
}

// usable returns the error that ends a call whatever the stream's state.
func (c *Conn) usable(deadline time.Duration) error {
	switch {
	case c.closed:
		return net.ErrClosed
	case deadline != protocol.Never && now() >= deadline:
		return os.ErrDeadlineExceeded
	}
	return nil
}

// SetDeadline sets both the read and the write deadline.
func (c *Conn) SetDeadline(t time.Time) error { return c.setDeadlines(t, &c.readBy, &c.writeBy) }

// SetReadDeadline sets when Read fails with [os.ErrDeadlineExceeded]. The zero time means never.
func (c *Conn) SetReadDeadline(t time.Time) error { return c.setDeadlines(t, &c.readBy) }

// SetWriteDeadline sets when Write fails with [os.ErrDeadlineExceeded]. The zero time means never.
// The bytes that such a Write counts as written are still delivered.
func (c *Conn) SetWriteDeadline(t time.Time) error { return c.setDeadlines(t, &c.writeBy) }

func (c *Conn) setDeadlines(t time.Time, deadlines ...*time.Duration) error {
	const century = 100 * 365 * 24 * time.Hour
	at := protocol.Never
	if !t.IsZero() {
		// By way of the present, because t may be in wall time, which may have been stepped since origin.
		present := time.Now()
		at = present.Sub(origin) + min(max(t.Sub(present), -1), century)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed {
		return c.opError("set", net.ErrClosed)
	}
	for _, deadline := range deadlines {
		*deadline = at
	}
	if at < c.wakeAt {
		c.wakeAll()
	}
	return nil
}
