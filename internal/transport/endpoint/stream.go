package endpoint

import (
	"crypto/tls"
	"net/netip"
	"time"

	"github.com/qclimb/qclimb/internal/transport/protocol"
)

// Stream is what an application reads and writes: all of a connection, or one stream of a multiplexed one.
// Its methods may be called from many goroutines, and its connection's lock guards it.
type Stream struct {
	conn    *Conn
	core    protocol.Stream
	callers callers
	closer  closer
	hooks   *hooks // nil until one is set

	closed   bool // by the application
	released bool // it has ended, and its last packet has gone

	// These are for a multiplexed connection.
	listed, ending bool   // among its connection's streams of those names
	placed         bool   // it counts towards a listener's limits
	sub            bool   // as a substream
	serial         uint64 // tells it from the connection's others, and is never 0
}

// hooks are what most streams never have. Each may be nil.
type hooks struct {
	afterEnd func()
	accept   func(*Stream) // takes its substreams
	watch    *watch
	timer    Timer         // for its callers' deadlines, if it shares its connection
	timerAt  time.Duration // when that is set for
}

func (s *Stream) withHooks() *hooks {
	if s.hooks == nil {
		s.hooks = &hooks{timerAt: protocol.Never}
	}
	return s.hooks
}

// open may be called again, for the core that follows a TLS handshake's.
func (s *Stream) open(c *Conn, core protocol.Stream) {
	if s.conn != nil {
		s.core = core
		return
	}
	s.conn, s.core, s.closer.background = c, core, c.shard.config.BackgroundClose
	w := &s.callers
	w.readBy, w.writeBy, w.wakeAt = protocol.Never, protocol.Never, protocol.Never
}

// alone reports whether the stream has its connection to itself.
func (s *Stream) alone() bool { return s.serial == 0 }

// unlock is Conn.unlock, after a change that may concern the stream's callers.
func (s *Stream) unlock(batches int) {
	s.OnChange()
	s.conn.unlock(batches)
}

// batches returns how many the application's goroutine sends. It must not be kept by other streams' data.
func (s *Stream) batches() int {
	if s.alone() {
		return allBatches
	}
	return fewBatches
}

// release follows the stream's end.
func (s *Stream) release(todo *actions) {
	s.released, s.callers.interrupted = true, true
	if h := s.hooks; h != nil && h.timer != nil {
		h.timer.Close()
	}
	if h := s.hooks; h != nil && h.afterEnd != nil {
		todo.afterEnd = append(todo.afterEnd, h.afterEnd)
	}
	if s.closed {
		s.leaveClosing()
	}
}

// arm makes sure that blocked callers' deadlines are served by a time.
func (s *Stream) arm(at time.Duration) {
	switch {
	case s.alone():
		s.conn.setTimer()
	case at != protocol.Never && !s.released && at < s.withHooks().timerAt:
		h := s.hooks
		if h.timer == nil {
			h.timer = s.conn.shard.newTimer(s.tick)
		}
		h.timerAt = at
		h.timer.Set(at)
	}
}

func (s *Stream) tick(batches int) {
	s.conn.mu.Lock()
	s.hooks.timerAt = protocol.Never
	s.arm(s.callers.expire(s.conn.shard.now()))
	if s.callers.interrupted {
		s.unlock(batches)
	} else {
		s.conn.mu.Unlock()
	}
}

// Addresses returns both ends' present addresses.
func (s *Stream) Addresses() (local, remote netip.AddrPort) {
	s.conn.mu.Lock()
	defer s.conn.mu.Unlock()
	return s.conn.addresses()
}

// ConnectionState returns a copy of what the connection's TLS handshake has agreed, or nil.
func (s *Stream) ConnectionState() *tls.ConnectionState {
	if s.conn.session == nil { // which is set before an application has the stream
		return nil
	}
	return new(*s.conn.session)
}

// Stats returns the stream's counters.
func (s *Stream) Stats() protocol.Stats {
	c := s.conn
	c.mu.Lock()
	defer c.mu.Unlock()
	stats := s.core.Stats()
	stats.SetWaits(s.core.Waited(c.shard.now()))
	if c.shard.dialled == c && s.alone() {
		stats.PacketsRefused += c.shard.strays.Load()
	}
	return stats
}
