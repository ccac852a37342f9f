package endpoint

import (
	"context"
	"errors"
	"net"
	"time"

	"github.com/qclimb/qclimb/internal/transport/containers/ring"
	"github.com/qclimb/qclimb/internal/transport/protocol"
	"github.com/qclimb/qclimb/internal/transport/protocol/host"
	"github.com/qclimb/qclimb/internal/transport/protocol/mux"
)

// streams is the driver's side of a multiplexed connection.
type streams struct {
	listed    ring.Queue[*Stream] // whose callers may have something to do
	ending    ring.Queue[ending]
	arrivals  []arrival
	dialling  chan struct{} // holds a token while a dial waits for the peer's leave, so that the rest wait for that one
	lingering lingering

	serials  uint64
	placed   int          // that count towards a listener's MaxConns
	refusal  host.Verdict // the latest, or Admit
	retiring bool         // the listener is waiting for the last dial
}

// ending is a stream that has ended while a batch was being sent. What it has left to say goes in the next.
type ending struct {
	stream *Stream
	batch  uint32
}

// arrival is a stream that the peer has opened, and whom to give it to: nil is the listener.
type arrival struct {
	stream *Stream
	accept func(*Stream)
}

func (c *Conn) multiplexIfAgreed() {
	if !c.core.Multiplexed() {
		return
	}
	c.streams = &streams{dialling: make(chan struct{}, 1)}
	c.core.SetGate(c.admit)
	if t := c.shard.table; t != nil {
		if retiring := t.addMultiplexed(c); retiring {
			c.retire()
		}
	}
}

func (c *Conn) adopt(s *Stream, core protocol.Stream) *Stream {
	c.streams.serials++
	c.streams.lingering.live++
	s.open(c, core)
	s.serial = c.streams.serials
	return s
}

// Shared returns the stream's connection if that is multiplexed, and otherwise nil.
func (s *Stream) Shared() *Conn {
	if s.alone() {
		return nil
	}
	return s.conn
}

// ID returns the connection's, which is the same at both ends.
func (c *Conn) ID() uint64 {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.core.ID()
}

// AfterEnd is that of a Stream, for the whole connection.
func (c *Conn) AfterEnd(f func()) { c.only.AfterEnd(f) }

// OpenStream dials a stream of a multiplexed connection. It waits only if the listener has too many that it has not accepted.
// After mux.ErrRetired the caller needs another connection.
func (c *Conn) OpenStream(ctx context.Context) (*Stream, error) {
	c.mu.Lock()
	s, err := c.tryOpen()
	c.mu.Unlock()
	if !errors.Is(err, mux.ErrWait) {
		return s, err
	}
	giveUpAt := c.shard.now() + c.shard.config.PeerTimeout
	select {
	case c.streams.dialling <- struct{}{}:
		defer func() { <-c.streams.dialling }()
		return c.awaitLeave(ctx, giveUpAt)
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (c *Conn) awaitLeave(ctx context.Context, giveUpAt time.Duration) (*Stream, error) {
	defer context.AfterFunc(ctx, c.only.interrupt)()
	c.mu.Lock()
	defer c.mu.Unlock()
	for {
		switch s, err := c.tryOpen(); {
		case !errors.Is(err, mux.ErrWait):
			return s, err
		case ctx.Err() != nil:
			return nil, ctx.Err()
		case c.shard.now() >= giveUpAt:
			return nil, protocol.ErrTimedOut
		}
		c.only.waitForChange(giveUpAt)
	}
}

func (c *Conn) tryOpen() (*Stream, error) {
	s := new(Stream)
	core, err := c.core.OpenStream(c.shard.now(), s)
	if err != nil {
		return nil, err
	}
	c.arm(c.core.Deadline())
	return c.adopt(s, core), nil
}

// OpenSubstream returns a stream that the peer gives to this one's other end, or nil if there can be none now.
func (s *Stream) OpenSubstream() *Stream {
	c, sub := s.conn, new(Stream)
	c.mu.Lock()
	defer c.mu.Unlock()
	if s.alone() || s.closed {
		return nil
	}
	core, err := s.core.OpenSubstream(c.shard.now(), sub)
	if err != nil {
		return nil
	}
	c.arm(c.core.Deadline())
	c.adopt(sub, core).closer.background = true
	return sub
}

// ServeSubstreams has accept called with each that the peer opens, on a goroutine of its own.
func (s *Stream) ServeSubstreams(accept func(*Stream)) {
	s.conn.mu.Lock()
	defer s.conn.mu.Unlock()
	s.withHooks().accept = accept
}

// admit is the core's gate.
func (c *Conn) admit(core protocol.Stream, parent mux.Owner) mux.Owner {
	k, t, next := c.streams, c.shard.table, arrival{}
	if parent != nil {
		next.accept = parent.(*Stream).withHooks().accept
		if next.accept == nil {
			return nil
		}
	}
	if t != nil {
		if verdict := k.screen(t, parent != nil); verdict != host.Admit {
			k.refusal = verdict
			return nil
		}
	}
	s := c.adopt(new(Stream), core)
	next.stream, s.placed, s.sub = s, t != nil, parent != nil
	s.closer.background = s.closer.background || s.sub
	k.arrivals = append(k.arrivals, next)
	return s
}

func (k *streams) screen(t *table, sub bool) host.Verdict {
	t.mu.Lock()
	defer t.mu.Unlock()
	if sub {
		return t.admission.ScreenSubstream()
	}
	verdict := t.admission.ScreenStream(k.placed == 0)
	if verdict == host.Admit {
		k.placed++
	}
	return verdict
}

// vacate gives up the stream's place among a listener's MaxConns. That waits for the application's Close,
// or a peer that aborts its streams could keep any number of handlers busy.
func (s *Stream) vacate() {
	if !s.placed {
		return
	}
	k, t := s.conn.streams, s.conn.shard.table
	t.mu.Lock()
	defer t.mu.Unlock()
	s.placed = false
	if s.sub {
		t.admission.EndSubstream()
		return
	}
	k.placed--
	if k.placed > 0 { // the last had the connection's own
		t.admission.EndOther()
	}
}

func (s *Stream) onAccepted() {
	s.conn.mu.Lock()
	if allowed := s.core.Accepted(); allowed {
		s.conn.unlock(oneBatch)
	} else {
		s.conn.mu.Unlock()
	}
}

// OnChange has the next collect look at the stream.
func (s *Stream) OnChange() {
	if !s.listed && !s.alone() {
		s.listed = true
		s.conn.streams.listed.Push(s)
	}
}

// collectStreams is collect's work for the streams that have changed.
func (c *Conn) collectStreams(todo *actions) {
	k := c.streams
	for owner := range c.core.TakeChanged() {
		owner.OnChange()
	}
	for k.listed.Len() > 0 {
		s := k.listed.Pop()
		s.listed = false
		if s.core.Ended() && !s.ending {
			s.ending = true
			k.ending.Push(ending{s, c.sender.batches})
		}
		s.collect(todo)
	}
	for k.ending.Len() > 0 && (!c.sender.sending || c.sender.batches-k.ending.Front().batch >= 2) {
		s := k.ending.Pop().stream
		s.release(todo)
		k.lingering.onReleased(s)
		s.collect(todo)
		if outcome := s.core.Outcome(); s.closed && outcome.CloseErr != nil && c.shard.config.Logger != nil && !errors.Is(outcome.Err, net.ErrClosed) {
			todo.log = append(todo.log, c.undelivered(&outcome))
		}
	}
	c.updateOrphaned()
	todo.arrivals, todo.refusal = append(todo.arrivals, k.arrivals...), k.refusal
	clear(k.arrivals)
	k.arrivals, k.refusal = k.arrivals[:0], host.Admit
	if k.retiring && c.core.Settled() {
		k.retiring, todo.settled = false, true
	}
}

func (c *Conn) actForStreams(todo *actions) {
	t := c.shard.table
	for _, a := range todo.arrivals {
		if a.accept != nil {
			go a.accept(a.stream)
		} else {
			t.enqueue(a.stream)
		}
	}
	if todo.refusal == host.OverMaxConns {
		_, remote := c.only.Addresses()
		c.shard.complain(c.shard.now(), todo.refusal, remote)
	}
	if todo.settled {
		t.mu.Lock()
		defer t.mu.Unlock()
		t.unsettled--
		t.taken.Signal()
	}
}
