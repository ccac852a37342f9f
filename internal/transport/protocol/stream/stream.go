// Package stream is the state of one net.Conn: the two halves of a byte stream, with their buffers, flow control and reassembly.
package stream

import (
	"errors"
	"math"
	"time"

	"github.com/qclimb/qclimb/internal/transport/flow"
	"github.com/qclimb/qclimb/internal/transport/protocol/host"
)

// Linger is how long a closed stream goes on trying to deliver, with no progress.
const Linger = 2 * time.Minute

// How a stream or a call fails.
var (
	ErrRefused    = errors.New("connection refused")
	ErrReset      = errors.New("connection reset")
	ErrTimedOut   = errors.New("connection timed out")
	ErrBrokenPipe = errors.New("broken pipe") // a write after either side has ended the outgoing half
	ErrTerminated = errors.New("flow terminated: it could not meet its deadline")
)

// Stream is both halves, and their part in the host's budget for memory.
type Stream struct {
	Send        Sender
	Recv        Receiver
	Flows       flow.Tagger
	Expectation Expectation
	Counts      Counts

	SendBuffer, ReceiveBuffer Buffer

	charged  int
	allowed  host.Allowance
	periodAt time.Duration // when the buffers' next period begins
}

// Account charges a budget for what the stream holds beyond its assured share, and sets the window by what is left.
// A stream that is written off is charged nothing.
func (s *Stream) Account(memory *host.Memory, writtenOff bool) {
	charge := max(s.Held()-2*MinBuffer, 0)
	if writtenOff {
		charge = 0
	}
	s.charged, s.allowed = charge, memory.Charge(s.charged, charge)
	s.Recv.SetWindow(s.ReceiveBuffer.Size(s.allowed, s.Recv.Consumed(), math.MaxInt64))
}

// Held returns the bytes of memory that both halves' data occupy.
func (s *Stream) Held() int { return s.Send.Held() + s.Recv.Held() }

// HardLimit is the offset up to which the budget can take bytes that an earlier limit has invited.
func (s *Stream) HardLimit() int64 {
	_, offered := s.Recv.Offered()
	return max(s.Recv.Limit(), min(offered, s.Recv.Consumed()+MinBuffer+int64(s.allowed.Most)))
}

// PeriodOver reports whether it is time for BeginPeriod.
func (s *Stream) PeriodOver(now time.Duration) bool { return now >= s.periodAt }

// BeginPeriod lets the buffers shrink if their bytes have stopped moving.
func (s *Stream) BeginPeriod(now, rto time.Duration) {
	s.periodAt = now + max(rto, leastPeriod)
	s.SendBuffer.BeginPeriod(s.Send.Offsets().Acked)
	s.ReceiveBuffer.BeginPeriod(s.Recv.Consumed())
}

// SendSize is what the outgoing half may hold. That is a few congestion windows if the application multiplexes it, since urgent bytes
// then wait behind all that it holds. Elsewhere a backlog tells the flow's size, so it may pass what the peer has room for, while memory is spare.
func (s *Stream) SendSize(window int) int {
	const windows, least = 3, 128 << 10
	at, allowed := s.Send.Offsets(), s.allowed
	if at.Limit <= at.Sent && s.Recv.Limit() <= s.Recv.Highest() {
		allowed.Spare = allowed.Stuck
	}
	size := s.SendBuffer.Size(allowed, at.Acked, at.Limit-at.Acked)
	if s.Flows.Streaming() && at.Limit > at.Sent {
		return min(size, max(windows*min(window, size/windows+1), least))
	}
	return size
}

// CloseWrite ends the outgoing half after what has been written, and reports whether it was open.
func (s *Stream) CloseWrite() (wasOpen bool) {
	wasOpen = s.Send.Finish()
	if wasOpen {
		s.Flows.Retract(s.Send.Offsets().Written)
		s.Flows.Finish()
	}
	return wasOpen
}

// Trim frees what a busy spell has grown.
func (s *Stream) Trim() {
	s.Recv.Trim()
	s.Flows.Trim()
}
