// Package mux carries many streams over one connection.
//
// The connection's offsets number the streams' bytes as they are first sent, and the frames that open and close
// them. So lanes, Acks, credit and congestion control work as for one stream, and a ledger says what each offset stood for.
// A receiver hands each frame to its stream on arrival, and a frame that comes twice does no harm.
package mux

import (
	"errors"
	"iter"
	"maps"
	"time"

	"github.com/qclimb/qclimb/internal/transport/containers/ring"
	"github.com/qclimb/qclimb/internal/transport/protocol/host"
	"github.com/qclimb/qclimb/internal/transport/protocol/stream"
	"github.com/qclimb/qclimb/internal/transport/wire"
)

const (
	// IdleFor is how long a dialler keeps a connection that has no streams.
	IdleFor = 10 * time.Second
	// A stream that has only been opened waits openDelay for its first bytes, before the peer is told.
	openDelay = time.Millisecond
	// Closed streams are checked every sweepEvery for those that have lingered too long.
	sweepEvery = stream.Linger / 16
)

// Why a stream cannot be opened.
var (
	ErrRetired = errors.New("the connection takes no more streams")
	ErrWait    = errors.New("the peer has yet to allow another stream")
)

// Config is a Mux's part of its connection's settings, and what the handshake has agreed.
type Config struct {
	Listener bool
	Backlog  int           // dials that may wait for Accept
	Template stream.Stream // each stream begins as a copy
	Memory   *host.Memory

	// Admit judges each stream that the peer opens, and gives it an Owner. A dial has no parent. Nil refuses all.
	Admit func(s, parent *Stream) bool
}

// Mux is the streams of one end of a connection.
type Mux struct {
	Config
	streams map[wire.StreamID]*Stream // that have not ended
	closing map[*Stream]struct{}      // those in that state
	active  map[*Stream]struct{}      // those that have been used since the last Trim, or await an answer
	spaces  [wire.Spaces]space
	changed ring.Queue[*Stream]
	latest  *Stream // to send or receive, or nil

	queue     queue
	ledger    ledger
	control   ring.Queue[entry] // frames without bytes, which go first
	controlAt time.Duration     // when they must
	schedule  schedule
	notices   notices
	waiters   waiters

	now, rto   time.Duration // as it was last told
	progressAt time.Duration // when the connection last came nearer to delivering everything
	triedAt    time.Duration // when it was last asked for frames
	sweepAt    time.Duration
	idleSince  time.Duration // when a stream last ended
	justIdle   bool          // one has since triedAt, when it may not have known the time
	retiredAt  time.Duration // when the listener said that it takes no more dials, or Never
	lastDial   int64         // how many the dialler then said that it had made, or -1
	awaitUntil time.Duration // some reader expects the peer to speak until then
	incoming   wire.Bounds   // of the stream on which bulk last arrived
	over       bool
}

// New returns one with no streams.
func New(now time.Duration, config Config) *Mux {
	m := &Mux{
		Config: config, streams: map[wire.StreamID]*Stream{}, closing: map[*Stream]struct{}{}, active: map[*Stream]struct{}{},
		now: now, idleSince: now,
		controlAt: host.Never, sweepAt: host.Never, retiredAt: host.Never, lastDial: -1,
	}
	for i := range m.spaces {
		m.spaces[i] = newSpace(wire.Substreams)
	}
	m.spaces[wire.Dials] = newSpace(config.Backlog)
	return m
}

// Advance tells it the time.
func (m *Mux) Advance(now time.Duration) { m.now = now }

// Prepare comes before each round of sending. It also tells it the connection's retransmission timeout.
func (m *Mux) Prepare(now, rto time.Duration) {
	m.now, m.triedAt, m.rto = now, now, rto
	if m.justIdle {
		m.idleSince, m.justIdle = now, false
	}
}

// OnProgress says that the connection is getting on, so streams that wait for their turn will have it.
func (m *Mux) OnProgress(now time.Duration) { m.progressAt = now }

// Len returns how many streams have not ended.
func (m *Mux) Len() int { return len(m.streams) }

// Owners yields theirs. Streams may come and go between two of them.
func (m *Mux) Owners() iter.Seq[Owner] {
	return func(yield func(Owner) bool) {
		for _, s := range m.streams {
			if s.Owner != nil && !yield(s.Owner) {
				return
			}
		}
	}
}

// Latest returns the stream that has last sent or received, or nil.
func (m *Mux) Latest() *Stream { return m.latest }

// TakeChanged yields the owner of each stream whose events may have changed since the last call.
func (m *Mux) TakeChanged() iter.Seq[Owner] {
	return func(yield func(Owner) bool) {
		for more := true; more && m.changed.Len() > 0; {
			s := m.changed.Pop()
			s.changed = false
			more = s.Owner == nil || yield(s.Owner)
		}
	}
}

func (m *Mux) noteChange(s *Stream) {
	if !s.changed {
		s.changed = true
		m.changed.Push(s)
	}
}

// Account brings a stream's part in the budget for memory up to date.
func (m *Mux) Account(s *Stream) {
	if s.PeriodOver(m.now) {
		s.BeginPeriod(m.now, m.rto)
	}
	s.Account(m.Memory, s.state == ended && !m.Listener)
}

// Deadline returns when a frame that is waiting for company must go, or Tick is due.
func (m *Mux) Deadline() time.Duration {
	if m.controlAt > m.triedAt { // otherwise only an Ack can let it go
		return min(m.controlAt, m.sweepAt, m.retireAt())
	}
	return min(m.sweepAt, m.retireAt())
}

// retireAt is when a listener ends a connection that its dialler has left open and unused. No application could.
func (m *Mux) retireAt() time.Duration {
	if !m.Listener || len(m.streams) > 0 || m.Retired() {
		return host.Never
	}
	return m.idleSince + 2*IdleFor
}

// Tick does that, and gives up the closed streams that have made no progress for too long.
func (m *Mux) Tick(now time.Duration) {
	m.now = now
	if now >= m.retireAt() {
		m.Retire()
	}
	if now < m.sweepAt {
		return
	}
	m.sweepAt = host.Never
	for _, s := range inOrder(maps.Keys(m.closing)) {
		switch {
		case now-m.ProgressAt(s) >= stream.Linger:
			m.Abort(s, stream.ErrTimedOut)
		default:
			m.sweepAt = now + sweepEvery
		}
	}
}

// EndAt returns when a connection that has no streams should end, or Never.
func (m *Mux) EndAt() time.Duration {
	switch {
	case len(m.streams) > 0 || m.justIdle:
		return host.Never
	case m.Settled() && m.ledger.empty() && m.control.Len() == 0:
		return m.idleSince
	case m.Retired():
		return max(m.idleSince, m.retiredAt) + host.HandshakeGrace
	case m.Listener:
		return host.Never
	}
	return m.idleSince + IdleFor
}

// End follows the connection's. If that was orderly, the peer has closed every stream that it knew of.
func (m *Mux) End(cause error, orderly bool) {
	m.over = true
	for _, s := range inOrder(maps.Values(m.streams)) {
		if orderly && s.known {
			m.onPeerClosed(s)
		}
		m.onPeerEnded(s, cause)
	}
	m.ledger, m.control = ledger{}, ring.Queue[entry]{}
}

// Await follows any use of a stream, and notes what its reader expects.
func (m *Mux) Await(s *Stream) {
	m.awaitUntil = max(m.awaitUntil, s.Expectation.Until())
	if !s.active && s.state != ended {
		s.active, m.active[s] = true, struct{}{}
	}
}

// AwaitUntil returns for how long some reader may be expecting the peer to speak.
func (m *Mux) AwaitUntil() time.Duration { return m.awaitUntil }

// Trim frees what a busy spell has grown, and forgets what readers no longer expect.
func (m *Mux) Trim() {
	m.awaitUntil = 0
	awaiting := map[*Stream]struct{}{}
	for s := range m.active {
		s.Trim()
		s.active = s.Expectation.Until() > m.now
		if s.active {
			awaiting[s] = struct{}{}
			m.Await(s)
		}
	}
	m.active = awaiting
	if len(m.streams) == 0 {
		m.streams, m.queue = map[wire.StreamID]*Stream{}, queue{} // a map never shrinks
	}
	if len(m.waiters.touched) == 0 {
		m.waiters.touched = nil
	}
	m.changed.Trim()
	m.control.Trim()
	m.ledger.trim()
}
