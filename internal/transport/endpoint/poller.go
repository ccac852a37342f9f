package endpoint

import (
	"sync/atomic"
	"time"

	"github.com/qclimb/qclimb/internal/transport/protocol"
	"github.com/qclimb/qclimb/internal/transport/protocol/host"
	"github.com/qclimb/qclimb/internal/transport/udpio"
)

// To hand a socket to the process's watcher and take it back costs two system calls, and a packet that comes in
// between wakes a second thread. So a caller that has polled it leaves it for the connection's next call where it can.
const (
	// unreadFor is how long it is left.
	unreadFor = time.Millisecond
	// If packets cannot wait so long, it is left only after a run of calls that have each come promptly. On a
	// listener's socket, as many batches must have been that connection's alone.
	promptly, longRun = unreadFor / 4, 64
)

// poller is the blocked caller that polls a connection's socket, if nobody else does. Then a packet
// wakes it directly: to wake a second thread costs more than all else in a round trip.
type poller struct {
	stream  *Stream       // or nil if there is none
	leftAt  time.Duration // when there last was one
	watchAt time.Duration // until when the socket is left with nobody reading it; or Never if it is not
	spinsAt uint32        // the host's count, at its latest wait
	prompt  uint8         // claims in a row, up to longRun
	reads   bool          // it is in Read
	woken   bool

	sleepers int32 // of all the connection's streams
	waking   int32 // readers among them that have been woken
}

// tenancy notes which connection has lately had a socket to itself.
type tenancy struct {
	id      atomic.Uint64
	batches atomic.Int32 // up to longRun
}

func (t *tenancy) onBatch(batch []touched) {
	switch n := t.batches.Load(); {
	case len(batch) != 1 && n == 0:
	case len(batch) != 1:
		t.batches.Store(0)
	case batch[0].id != t.id.Load():
		t.id.Store(batch[0].id)
		t.batches.Store(1)
	case n < longRun:
		t.batches.Store(n + 1)
	}
}

func (c *Conn) ownsSocket() bool {
	t := &c.shard.tenancy
	return c.shard.dialled == c || t.batches.Load() == longRun && t.id.Load() == c.core.ID()
}

// claim makes the caller the socket's poller, unless it has one, and reports whether it did.
func (c *Conn) claim() bool {
	p := &c.poller
	if p.stream != nil || !c.shard.socket.Claim() {
		return false
	}
	p.watchAt, p.prompt = protocol.Never, min(p.prompt+1, longRun)
	if !c.ownsSocket() || c.shard.now()-p.leftAt > promptly {
		p.prompt = 0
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

// needsSocket reports whether packets may come that cannot wait for unreadFor.
func (c *Conn) needsSocket() bool { return c.events.MidFlow || c.shard.dialled != c }

// collectAcks reads the socket after each piece of a large Write. The process's watcher would need
// a processor of its own, and meanwhile the bytes that wait for an Ack would outgrow the cache.
func (c *Conn) collectAcks() {
	if !c.ownsSocket() {
		return
	}
	if claimed := c.claim(); claimed {
		c.mu.Unlock()
		c.shard.socket.PollOnce()
		c.mu.Lock()
		c.leaveSocket(c.shard.now())
	}
}

// leaveSocket follows a caller's polling.
func (c *Conn) leaveSocket(now time.Duration) {
	p := &c.poller
	p.leftAt, p.watchAt = now, now+unreadFor
	if c.shard.dialled != c && (c.released || p.prompt < longRun || !c.ownsSocket()) {
		c.watch()
	} else {
		c.setTimer()
	}
}

// watchIfUrgent hands over a socket whose packets cannot wait for the next call.
func (c *Conn) watchIfUrgent() {
	if p := &c.poller; p.sleepers > p.waking || c.events.Backlogged || c.needsSocket() && p.prompt < longRun {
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
