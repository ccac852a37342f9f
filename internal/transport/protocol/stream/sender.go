package stream

import (
	"github.com/qclimb/qclimb/internal/transport/containers/pages"
	"github.com/qclimb/qclimb/internal/transport/wire"
)

const (
	// MinBuffer is what each half may hold however short of memory the host is.
	MinBuffer = 16 << 10
	// graceWrite is the largest write that seems to succeed after the peer has closed. As in
	// TCP, the first one does: programs such as crypto/tls count on it for their last alert.
	graceWrite = 64 << 10
)

// Offsets say how far an outgoing stream has come. Its end takes up one offset after the last byte.
type Offsets struct {
	Written int64 // by the application
	Sent    int64 // at least once
	Acked   int64 // in order
	Limit   int64 // the peer's flow control
}

// BytesAcked is Acked without the stream's end.
func (o Offsets) BytesAcked() int64 { return min(o.Acked, o.Written) }

// Sender is the outgoing half. Its zero value is ready.
type Sender struct {
	data    pages.Buffer // written and not yet acknowledged
	at      Offsets
	fin     bool  // the application has ended the stream
	dropped bool  // bytes were thrown away because the peer had closed
	stopped error // why nothing more will be delivered
}

// Offsets returns how far the stream has come.
func (s *Sender) Offsets() Offsets { return s.at }

// Err returns why no more may be written, or nil.
func (s *Sender) Err() error {
	if s.fin && s.stopped == nil {
		return ErrBrokenPipe
	}
	return s.stopped
}

// Room returns how much more fits in a send buffer of that size.
func (s *Sender) Room(buffer int) int { return max(buffer-int(s.at.Written-s.at.BytesAcked()), 0) }

// Write buffers as much of p as fits in a send buffer of that size.
func (s *Sender) Write(p []byte, buffer int) (int, error) {
	if s.PeerClosed() && !s.fin && !s.dropped && len(p) <= graceWrite {
		s.dropped = len(p) > 0
		return len(p), nil
	}
	if err := s.Err(); err != nil {
		return 0, err
	}
	p = p[:min(len(p), s.Room(buffer))]
	s.data.WriteAt(p, s.at.Written)
	s.at.Written += int64(len(p))
	return len(p), nil
}

// Finish ends the stream after what has been written, and reports whether it was still open.
func (s *Sender) Finish() bool {
	open := !s.fin
	s.fin = true
	return open
}

// Unsent returns the offsets that have yet to be sent for the first time, whatever flow control allows.
func (s *Sender) Unsent() wire.Range {
	if s.fin {
		return wire.Range{Start: s.at.Sent, End: s.at.Written + 1}
	}
	return wire.Range{Start: s.at.Sent, End: s.at.Written}
}

// InFlight reports whether some offsets have been sent and not acknowledged.
func (s *Sender) InFlight() bool { return s.at.Acked < s.at.Sent }

// ReadAt fills a packet's payload.
func (s *Sender) ReadAt(payload []byte, offset int64) { s.data.ReadAt(payload, offset) }

// OnSent says that everything below offset has been sent once.
func (s *Sender) OnSent(offset int64) { s.at.Sent = offset }

// OnAck takes in the peer's cumulative offset and flow-control limit.
func (s *Sender) OnAck(cumulative, limit int64) {
	s.at.Limit = limit
	if cumulative > s.at.Acked {
		s.at.Acked = cumulative
		if s.stopped == nil {
			s.data.Discard(s.at.BytesAcked())
		}
	}
}

// Stop frees the buffer, since nothing more will be delivered. ErrBrokenPipe means that the peer has closed.
func (s *Sender) Stop(cause error) {
	s.data.Discard(wire.MaxOffset)
	s.stopped = cause
	s.dropped = s.PeerClosed() && s.at.Acked < s.at.Written
}

// Stopped returns the cause that Stop was given.
func (s *Sender) Stopped() error { return s.stopped }

// PeerClosed reports whether that is why it has stopped.
func (s *Sender) PeerClosed() bool { return s.stopped == ErrBrokenPipe } //nolint:errorlint // it is never wrapped here

// Delivered reports whether the first n bytes are acknowledged, or the error that means they never will be.
func (s *Sender) Delivered(n int64) (bool, error) {
	if s.at.BytesAcked() >= n && !s.dropped {
		return true, nil
	}
	return false, s.stopped
}

// CloseError returns nil if the peer has all that was written, has itself closed, or may yet get it.
func (s *Sender) CloseError() error {
	if s.at.Acked >= s.at.Written || s.PeerClosed() {
		return nil
	}
	return s.stopped
}

// Held returns the bytes of memory that the stream occupies.
func (s *Sender) Held() int { return s.data.Held() }
