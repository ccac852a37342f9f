package endpoint

import (
	"sync"
	"time"

	"github.com/qclimb/qclimb/internal/transport/protocol"
)

// callers are the goroutines that are blocked in a stream's methods.
type callers struct {
	reader, other *sync.Cond // nil until somebody sleeps on it
	sleepers      int32      // callers that wait without polling
	wakeAlways    int32      // callers that look again after every change

	readBy, writeBy time.Duration // the application's deadlines
	wakeAt          time.Duration // the earliest at which a blocked caller gives up

	interrupted bool // all should look again
	reading     bool // one sleeps in Read, and has not been woken
	waking      bool // it has been, and has yet to run
}

func (s *Stream) blocked() bool { return s.callers.sleepers > 0 || s.conn.poller.stream == s }

// expire interrupts callers whose deadline has come, and returns the next.
func (w *callers) expire(now time.Duration) time.Duration {
	if now >= w.wakeAt {
		w.wakeAt, w.interrupted = protocol.Never, true
	}
	return w.wakeAt
}

// wakeUps are a stream's callers that have something to do.
type wakeUps struct {
	stream                 *Stream
	reader, other          *sync.Cond // nil unless it is to be signalled
	poller, sleepingReader bool
}

// collect lists them.
func (s *Stream) collect(todo *actions) {
	s.timeFlows()
	w, p := &s.callers, &s.conn.poller
	if !s.blocked() && w.wakeAlways == 0 {
		w.interrupted = false
		return
	}
	readable := s.core.Readable()
	reader := readable || w.interrupted
	other := (w.other != nil || p.stream == s && !p.reads) && (w.wakeAlways > 0 || w.interrupted || s.core.Writable())
	wake := wakeUps{stream: s, sleepingReader: readable && w.sleepers > 0 && p.stream != s}
	wake.poller = p.stream == s && !p.woken && (reader && p.reads || other && !p.reads)
	w.interrupted, p.woken = false, p.woken || wake.poller
	if reader {
		wake.reader = w.reader
	}
	if other {
		wake.other = w.other
	}
	if reader && w.reading && !w.waking {
		w.reading, w.waking, p.waking = false, true, p.waking+1
		s.conn.shard.cork.waking.Add(1)
	}
	todo.wake = append(todo.wake, wake)
}

func (w *wakeUps) wake() {
	if w.reader != nil {
		w.reader.Broadcast()
	}
	if w.other != nil {
		w.other.Broadcast()
	}
	if w.poller {
		w.stream.conn.shard.socket.Interrupt()
	}
}

// interrupt makes every blocked caller look again.
func (s *Stream) interrupt() {
	s.conn.mu.Lock()
	s.callers.interrupted = true
	s.unlock(oneBatch)
}

// wait lets go of the lock until the stream is readable, or for another call writable, or the deadline has come.
// It may return sooner. It returns the time.
func (s *Stream) wait(reads bool, deadline time.Duration) (now time.Duration) {
	c, w, p := s.conn, &s.callers, &s.conn.poller
	w.wakeAt = min(w.wakeAt, deadline)
	if claimed := c.claim(); claimed {
		p.stream, p.reads, p.woken = s, reads, false
		s.arm(deadline)
		spin := c.spin()
		c.mu.Unlock()
		c.shard.socket.Poll(spin)
		c.mu.Lock()
		p.stream, now = nil, c.shard.now()
		c.leaveSocket(now)
		if p.woken {
			c.watchIfUrgent()
			return now
		}
		// It was interrupted to make way for another reader, so it sleeps instead.
	}
	c.watch()
	s.arm(deadline)
	return s.sleep(reads)
}

func (s *Stream) sleep(reads bool) (now time.Duration) {
	c, w, p := s.conn, &s.callers, &s.conn.poller
	w.sleepers, p.sleepers, w.reading = w.sleepers+1, p.sleepers+1, w.reading || reads
	s.cond(reads).Wait()
	w.sleepers, p.sleepers, now = w.sleepers-1, p.sleepers-1, c.shard.now()
	switch {
	case !reads:
		return now
	case w.waking:
		w.waking, p.waking = false, p.waking-1
		c.onReaderRan(now)
	default:
		w.reading = false
	}
	return c.yieldIfCrowded(now)
}

// cond returns what Read sleeps on, or every other call. Many streams never need one or the other.
func (s *Stream) cond(reads bool) *sync.Cond {
	cond := &s.callers.other
	if reads {
		cond = &s.callers.reader
	}
	if *cond == nil {
		*cond = sync.NewCond(&s.conn.mu)
	}
	return *cond
}

// waitForChange is wait, for a caller that must look again after every change.
func (s *Stream) waitForChange(deadline time.Duration) {
	s.callers.wakeAlways++
	s.wait(false, deadline)
	s.callers.wakeAlways--
}
