package mux

import (
	"cmp"
	"time"

	"github.com/qclimb/qclimb/internal/transport/containers/rangeset"
	"github.com/qclimb/qclimb/internal/transport/pdq"
	"github.com/qclimb/qclimb/internal/transport/protocol/stream"
	"github.com/qclimb/qclimb/internal/transport/wire"
)

// Owner is a driver's side of a stream.
type Owner interface {
	// OnChange is for the driver to call, on each owner that TakeChanged yields.
	OnChange()
}

// state is where a stream is in its life. It only moves down this list.
type state uint8

const (
	// open carries both directions, either of which may have ended with Fin.
	open state = iota
	// peerClosed has heard that the peer's application reads no more. Ours may still read.
	peerClosed
	// closing was closed by our application first, and is delivering what was written.
	closing
	// ended is forgotten by its connection. What had arrived stays readable.
	ended
)

// Stream is one of a Mux's.
type Stream struct {
	stream.Stream
	Owner Owner

	id        wire.StreamID
	err       error // why it failed
	place     place
	scheduled *pdq.Flows // nil unless some are waiting
	gaps      *gaps      // nil while it has none

	progressAt time.Duration // when it was closed, or the peer last acknowledged new bytes
	limitFrom  int64         // the connection's offset of the newest Limit to arrive
	promised   int32         // the room that our latest Limit left

	state    state
	lane     uint8 // of its latest bytes
	known    bool  // to the peer
	counted  bool  // against what the peer may open
	changed  bool  // it is listed for TakeChanged
	touched  bool  // and for Wait
	active   bool  // it is in the set of that name
	parked   bool  // it sends no more until some of its bytes are acknowledged
	limiting bool  // a Limit is queued
	shrunk   bool  // one has taken room back

	peerSettled bool // it closed knowing that we have all its bytes
}

// gaps are what keeps a stream's outgoing offsets from being two plain runs.
type gaps struct {
	acked rangeset.Set // beyond the first offset that is not
	again rangeset.Set // sent, but their place in the connection's offsets has been given up
}

func (s *Stream) withGaps() *gaps {
	if s.gaps == nil {
		s.gaps = new(gaps)
	}
	return s.gaps
}

// ID returns the stream's name on the wire.
func (s *Stream) ID() wire.StreamID { return s.id }

// Lane returns that in which its latest bytes left.
func (s *Stream) Lane() int { return int(s.lane) }

// Ended reports whether it is over.
func (s *Stream) Ended() bool { return s.state == ended }

// Err returns why it has failed, or nil.
func (s *Stream) Err() error { return s.err }

func (s *Stream) delivering() bool { return s.state == open || s.state == closing }

func (s *Stream) finAcked() bool { return s.Send.Offsets().Acked > s.Send.Offsets().Written }

// peerIsDone reports whether the peer has closed and has nothing more to deliver. After a limit has shrunk, it may think that it has.
func (s *Stream) peerIsDone() bool { return s.state == peerClosed && s.Recv.Complete() && !s.shrunk }

// DeliveredAt returns when the peer last acknowledged new bytes, or the stream was opened or closed.
func (s *Stream) DeliveredAt() time.Duration { return s.progressAt }

// ProgressAt returns when a stream last came nearer to delivering everything. To wait for its turn counts, for a while.
func (m *Mux) ProgressAt(s *Stream) time.Duration {
	if s.place.queued() || s.scheduled != nil && m.schedule.inForce {
		return max(s.progressAt, min(m.progressAt, s.progressAt+stream.Linger))
	}
	return s.progressAt
}

// Close follows the application's closing of both halves. The stream ends once the peer has all that was written.
func (m *Mux) Close(s *Stream) {
	m.Release(s)
	if s.state == peerClosed && s.id.Space() == wire.Dials && (!s.peerSettled || !s.peerIsDone()) {
		// The Ack of the peer's last bytes may be lost, and the process may exit next. So the stream ends once the peer has heard this.
		m.tellClosed(s, true)
		m.Account(s)
		return
	}
	if s.state != ended && !s.peerIsDone() {
		m.tellClosed(s, false)
	}
	if s.state == open && !s.finAcked() {
		s.state, s.progressAt, m.sweepAt = closing, m.now, min(m.sweepAt, m.now+sweepEvery)
		m.closing[s] = struct{}{}
		m.Refresh(s)
	} else {
		m.end(s, nil)
	}
	m.Account(s)
}

// Abort ends a stream at once, and tells the peer.
func (m *Mux) Abort(s *Stream, cause error) {
	if s.state != ended && !s.peerIsDone() {
		m.tellAborted(s.id, wire.CauseReset, nil)
	}
	m.end(s, cause)
}

// Terminate gives up a stream whose flow cannot meet its deadline.
func (m *Mux) Terminate(s *Stream) {
	m.tellAborted(s.id, wire.CauseTerminated, nil)
	m.end(s, stream.ErrTerminated)
}

func (m *Mux) onPeerClosed(s *Stream) {
	if !s.delivering() {
		return
	}
	s.Send.Stop(stream.ErrBrokenPipe)
	if s.state == closing {
		m.end(s, nil)
		return
	}
	s.state = peerClosed
	m.Refresh(s)
	m.Account(s)
	m.noteChange(s)
}

// onPeerEnded follows an Abort, or the connection's end. That is no failure if the peer had closed and its stream is whole.
func (m *Mux) onPeerEnded(s *Stream, cause error) {
	if s.state == peerClosed && s.Recv.Complete() {
		cause = nil
	}
	m.end(s, cause)
}

func errorOf(cause wire.Cause) error {
	switch cause {
	case wire.CauseRefused:
		return stream.ErrRefused
	case wire.CauseTerminated:
		return stream.ErrTerminated
	}
	return stream.ErrReset
}

// end stops both halves. With no cause, a reader that lacks the stream's end still gets an error.
func (m *Mux) end(s *Stream, cause error) {
	if s.state == ended {
		return
	}
	s.state, s.err, s.gaps = ended, cause, nil
	if s.Send.Stopped() == nil {
		s.Send.Stop(cause)
	}
	s.Recv.Stop(cmp.Or(cause, stream.ErrReset))
	m.Refresh(s)
	m.Account(s)
	m.noteChange(s)
	delete(m.streams, s.id)
	delete(m.closing, s)
	if s.active {
		delete(m.active, s)
	}
	m.idleSince, m.justIdle = m.now, true
}
