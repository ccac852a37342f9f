package endpoint

import (
	"cmp"
	"context"
	"io"
	"net"
	"os"
	"time"

	"github.com/qclimb/qclimb/internal/transport/flow"
	"github.com/qclimb/qclimb/internal/transport/protocol"
)

// usable returns the error that ends a call whatever the stream's state.
func (s *Stream) usable(deadline time.Duration) error {
	switch {
	case s.closed:
		return net.ErrClosed
	case deadline != protocol.Never && s.conn.shard.now() >= deadline:
		return os.ErrDeadlineExceeded
	}
	return nil
}

// Read waits for bytes of the stream, or its end.
func (s *Stream) Read(p []byte) (n int, err error) {
	s.conn.mu.Lock()
	if len(p) == 0 { // as in TCP, whatever the deadline
		defer s.conn.mu.Unlock()
		return 0, s.usable(protocol.Never)
	}
	if untold := s.core.Introduce(); untold {
		s.conn.unlock(oneBatch)
		s.conn.mu.Lock()
	}
	lent := false
	s.closer.readers++
	for n == 0 && err == nil {
		err = s.usable(s.callers.readBy)
		if err != nil {
			break
		}
		n, err = s.core.Read(p)
		switch {
		case n > 0 || err != nil:
		case s.closer.readShut:
			err = io.EOF
		default:
			lent = s.core.Lend(p) // which saves a copy of what arrives in order
			s.conn.arm(s.core.AskAt())
			now := s.wait(true, s.callers.readBy)
			if lent {
				var ackAt time.Duration
				n, ackAt = s.core.Reclaim(now)
				s.conn.arm(ackAt)
			}
		}
	}
	s.closer.readers--
	// Most reads change nothing that matters to others. But another reader may have been waiting for the loan to end.
	if s.core.UpdateDue() || lent && s.blocked() {
		s.unlock(oneBatch)
	} else {
		s.conn.mu.Unlock()
	}
	return n, err
}

// Peek is like Read, but leaves the bytes to be read again, and waits only until there are so many.
func (s *Stream) Peek(p []byte, least int) (n int, err error) {
	s.conn.mu.Lock()
	defer s.conn.mu.Unlock()
	for err = s.usable(s.callers.readBy); err == nil; err = s.usable(s.callers.readBy) {
		n, err = s.core.Peek(p)
		if n == 0 && err == nil && s.closer.readShut {
			err = io.EOF
		}
		if n >= least || err != nil {
			return n, err
		}
		if s.released { // no more will come, and no timer is left to serve the deadline
			return n, cmp.Or(s.core.Outcome().Err, io.ErrNoProgress)
		}
		s.waitForChange(s.callers.readBy)
	}
	return 0, err
}

// Write returns once all of p is buffered. Two calls must not overlap.
func (s *Stream) Write(p []byte) (n int, err error) {
	s.conn.mu.Lock()
	defer s.conn.mu.Unlock()
	defer s.conn.watchIfUrgent()
	s.closer.writing = true
	defer func() { s.closer.onWritten(p[:n], err) }()
	for err = s.usable(s.callers.writeBy); err == nil; err = s.usable(s.callers.writeBy) {
		now := s.conn.shard.now()
		s.conn.core.SetRules(s.conn.shard.config.Policy(now))
		var taken int
		taken, err = s.core.Write(now, p[n:])
		if err != nil {
			break
		}
		n += taken
		s.timeWrite(now)
		if len(p) > maxAlert {
			s.closer.wroteAt = now
		}
		s.sendWritten(now, len(p))
		s.conn.shard.assist(now)
		s.conn.mu.Lock()
		s.core.Estimate()
		switch {
		case n < len(p) && !s.core.Writable():
			if s.usable(s.callers.writeBy) == nil {
				s.wait(false, s.callers.writeBy)
			}
		case n < len(p) || len(p) >= largeBatch:
			s.conn.collectAcks()
		}
		if n == len(p) {
			return n, nil
		}
	}
	s.core.Retract()
	s.timeFlows()
	return n, err
}

// Update makes a call on the stream that never waits, unless the application has closed the connection.
func (s *Stream) Update(call func(protocol.Stream) error) error {
	s.conn.mu.Lock()
	defer s.unlock(s.batches())
	if s.closed {
		return net.ErrClosed
	}
	return call(s.core)
}

// set is Update, for a change that cannot fail.
func (s *Stream) set(change func()) error {
	return s.Update(func(protocol.Stream) error {
		change()
		return nil
	})
}

// SetKeepAlive turns keep-alives on or off.
func (s *Stream) SetKeepAlive(on bool) error { return s.set(func() { s.conn.core.SetKeepAlive(on) }) }

// SetKeepAlivePeriod sets the silence after which one is sent. Zero is half of the peer timeout.
func (s *Stream) SetKeepAlivePeriod(period time.Duration) error {
	return s.set(func() { s.conn.core.SetKeepAlivePeriod(period) })
}

// SetReadBuffer bounds the bytes that are held unread.
func (s *Stream) SetReadBuffer(bytes int) error {
	return s.set(func() { s.core.SetReceiveBuffer(bytes) })
}

// SetWriteBuffer bounds those that are held unacknowledged.
func (s *Stream) SetWriteBuffer(bytes int) error {
	return s.set(func() { s.core.SetSendBuffer(bytes) })
}

// SetNoDelay has nothing to change, since small writes never wait for an Ack.
func (s *Stream) SetNoDelay(bool) error { return s.set(func() {}) }

// SetEstimator has the sizes of the stream's flows predicted. Call it before the first Write.
func (s *Stream) SetEstimator(e flow.Estimator) {
	s.conn.mu.Lock()
	defer s.conn.mu.Unlock()
	s.core.SetEstimator(e)
}

// SetDeadlines sets when Read, Write or both fail with os.ErrDeadlineExceeded.
func (s *Stream) SetDeadlines(at time.Duration, read, write bool) error {
	s.conn.mu.Lock()
	w, err := &s.callers, s.usable(protocol.Never)
	if read {
		w.readBy = at
	}
	if write {
		s.closer.farewell = !read && s.closer.mayBeAlert() && s.slamsDeadline(at)
		w.writeBy = at
	}
	if at < w.wakeAt && s.blocked() {
		w.interrupted = true
		s.unlock(oneBatch)
	} else {
		s.conn.mu.Unlock()
	}
	return err
}

// WaitAcked waits until the peer has received all that was written before the call.
func (s *Stream) WaitAcked(ctx context.Context) error {
	defer context.AfterFunc(ctx, s.interrupt)()
	s.conn.mu.Lock()
	written := s.core.Written()
	s.core.Flush()
	s.unlock(oneBatch)

	s.conn.mu.Lock()
	defer s.conn.mu.Unlock()
	for {
		delivered, err := s.core.Delivered(written)
		if delivered {
			return nil
		}
		if err := cmp.Or(s.usable(protocol.Never), err, ctx.Err()); err != nil {
			return err
		}
		s.waitForChange(protocol.Never)
	}
}
