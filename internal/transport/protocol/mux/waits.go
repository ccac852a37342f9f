package mux

import (
	"time"

	"github.com/qclimb/qclimb/internal/transport/protocol/stream"
)

// waiters finds the streams whose cause of waiting may have changed, so that a round of sending need not visit the rest.
type waiters struct {
	touched []*Stream
	first   *Stream // has the connection's own cause; may be nil
}

func (w *waiters) touch(s *Stream) {
	if s != nil && !s.touched {
		s.touched, w.touched = true, append(w.touched, s)
	}
}

// Wait follows a round of sending, which has left the connection held by a cause, or by none.
// The stream that would go next waits for that, and those behind it for their turn.
func (m *Mux) Wait(now time.Duration, cause stream.Cause, socketHolds bool) {
	w, first := &m.waiters, m.Best()
	if first == nil && socketHolds && m.latest != nil && m.latest.delivering() && m.latest.Send.InFlight() {
		first, cause = m.latest, stream.Socket
	}
	w.touch(w.first)
	for i, s := range w.touched {
		s.touched, w.touched[i] = false, nil
		if s != first {
			s.Counts.Wait(now, s.obstacle())
		}
	}
	w.touched, w.first = w.touched[:0], first
	if first != nil {
		first.Counts.Wait(now, cause)
	}
}

// obstacle returns what holds a stream that is not the next to go.
func (s *Stream) obstacle() stream.Cause {
	switch r, _ := s.Sendable(); {
	case s.place.queued():
		return stream.Turn
	case r.Start < r.End && s.parked:
		return stream.Window
	case r.Start < r.End: // it is out of the queue because PDQ schedules it
		return stream.Credit
	case s.delivering() && r.Start < s.Send.Offsets().Written:
		return stream.Reader
	}
	return stream.Flowing
}
