package stream

import "time"

// Cause is why a stream's bytes are not leaving. conn.Stats describes each.
type Cause uint8

// The causes. Flowing is none.
const (
	Flowing Cause = iota
	Window
	Credit
	Reader
	Socket
	Turn
)

func (c Cause) String() string {
	return [...]string{"", "window", "credit", "reader", "socket", "turn"}[c]
}

// Waited is the time spent on each cause. A stream has one cause at a time, so these add up.
type Waited [Turn]time.Duration

// For returns one cause's.
func (w Waited) For(cause Cause) time.Duration { return w[cause-1] }

// Less returns what has been added since an earlier reading.
func (w Waited) Less(earlier Waited) Waited {
	for i := range w {
		w[i] -= earlier[i]
	}
	return w
}

type waits struct {
	ended Waited
	since time.Duration
	cause Cause
}

// Waiting returns the present cause.
func (c *Counts) Waiting() Cause {
	if c.rare == nil || c.rare.waits == nil {
		return Flowing
	}
	return c.rare.waits.cause
}

// Wait says what holds the stream from now on.
func (c *Counts) Wait(now time.Duration, cause Cause) {
	if cause != c.Waiting() {
		c.changeCause(now, cause)
	}
}

func (c *Counts) changeCause(now time.Duration, cause Cause) {
	if c.Rare().waits == nil {
		c.rare.waits = new(waits)
	}
	*c.rare.waits = waits{ended: c.Waited(now), since: now, cause: cause}
}

// Waited includes the wait that is under way.
func (c *Counts) Waited(now time.Duration) (total Waited) {
	if c.rare == nil || c.rare.waits == nil {
		return total
	}
	w := c.rare.waits
	total = w.ended
	if w.cause != Flowing {
		total[w.cause-1] += max(now-w.since, 0)
	}
	return total
}
