package endpoint

import (
	"time"

	"github.com/qclimb/qclimb/internal/transport/protocol"
	"github.com/qclimb/qclimb/internal/transport/protocol/host"
	"github.com/qclimb/qclimb/internal/transport/udpio"
)

// To hand a socket to the process's watcher and take it back costs two system calls, and a packet that comes in
// between wakes a second thread. So a caller that has polled a dialled socket leaves it for the connection's next call.
const (
	// unreadFor is how long it is left.
	unreadFor = time.Millisecond
	// In the middle of a flow packets cannot wait so long, and it is left only after a run of calls that have each come promptly.
	promptly, longRun = unreadFor / 4, 64
)

// poller is the blocked caller that polls a connection's socket, if nobody else does. Then a packet
// wakes it directly: to wake a second thread costs more than all else in a round trip.
type poller struct {
	stream  *Stream       // or nil if there is none
	leftAt  time.Duration // when there last was one
	watchAt time.Duration // until when the socket is left with nobody reading it; or Never if it is not
	spinsAt uint32        // the host's count, at its latest wait
	prompt  uint8         // claims in a row in mid-flow, up to longRun
	reads   bool          // it is in Read
	woken   bool

	sleepers int32 // of all the connection's streams
	waking   int32 // readers among them that have been woken
}

// claim makes the caller the socket's poller, unless it has one, and reports whether it did.
func (c *Conn) claim() bool {
	p := &c.poller
	if p.stream != nil || !c.shard.socket.Claim() {
		return false
	}
	p.watchAt = protocol.Never
	switch {
	case !c.events.MidFlow:
	case c.shard.now()-p.leftAt > promptly:
		p.prompt = 0
	default:
		p.prompt = min(p.prompt+1, longRun)
	}
	return true
}

// spin returns how long the poller waits before it sleeps. A process that has other
// callers to run, or more connections in use than cores to spare, has better uses for the processor.
func (c *Conn) spin() time.Duration {
	config := c.shard.config
	if config.Spin == 0 {
		return 0
	}
	last := c.poller.spinsAt
	c.poller.spinsAt = config.Host.spins.Add(1)
	if c.shard.cork.waking.Load() > 0 || last != 0 && c.poller.spinsAt-last > uint32(udpio.Readers(host.MaxShards)) {
		return 0
	}
	return config.Spin
}

// collectAcks reads a dialled socket after each piece of a large Write. The process's watcher would need
// a processor of its own, and meanwhile the bytes that wait for an Ack would outgrow the cache.
func (c *Conn) collectAcks() {
	if c.shard.dialled != c {
		return
	}
	if claimed := c.claim(); claimed {
		c.mu.Unlock()
		c.shard.socket.PollOnce()
		c.mu.Lock()
		c.leaveSocket(c.shard.now())
	}
}

// leaveSocket follows a caller's polling. A listener's socket is never left unread, because other connections depend on it.
func (c *Conn) leaveSocket(now time.Duration) {
	if c.shard.dialled != c {
		c.shard.socket.Watch()
		return
	}
	c.poller.leftAt, c.poller.watchAt = now, now+unreadFor
	c.setTimer()
}

// watchIfUrgent hands over a socket whose packets cannot wait for the next call.
func (c *Conn) watchIfUrgent() {
	if p := &c.poller; p.sleepers > p.waking || c.events.Backlogged || c.events.MidFlow && p.prompt < longRun {
		c.watch()
	}
}

// watch hands an unread socket to the process's watcher.
func (c *Conn) watch() {
	if c.poller.watchAt != protocol.Never {
		c.poller.watchAt = protocol.Never
		c.shard.socket.Watch()
	}
}
