package udpio

import (
	"errors"
	"os"
	"sync"
	"sync/atomic"
	"time"
)

// readPause is the wait after a read fails for a passing reason.
const readPause = time.Millisecond

// polling is the state of reading a socket. One goroutine at a time, the poller, reads it and calls
// its Handler. (Go's own is called the netpoller here.) To hand a packet to another goroutine wakes
// a thread, which costs more than all else in a round trip. So on the fast path, a caller that must
// wait for a packet anyway becomes the poller, and the watcher polls between such callers. On the
// portable path, a goroutine of the socket's own is the poller from Start to Stop.
type polling struct {
	mu      sync.Mutex // guards handler and failed, and is held to change claimed and stopped
	handler Handler
	failed  func(error)
	claimed atomic.Bool // there is a poller, or the socket has stopped
	stopped atomic.Bool

	phase         atomic.Int32
	reportPending atomic.Bool // a send has met an ICMP error that the Handler has yet to hear of
	readErr       error       // why reading failed; it belongs to the poller

	released chan struct{} // closed after the descriptor is
	closeErr error         // set before that
}

// The poller's phases, which spare Interrupt a wake-up unless one is needed.
const (
	running     int32 = iota
	parked            // it is waiting for packets in Poll
	interrupted       // it is to stop reading
)

// Start makes h the socket's Handler. On the fast path, nothing reads the socket until Watch or
// Claim is called. If the socket breaks it is closed, and failed is called.
func (s *Socket) Start(h Handler, failed func(error)) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.stopped.Load():
		return nil
	case s.handler != nil:
		return errStarted
	case !s.portable:
		if err := s.startFast(); err != nil {
			return err
		}
	}
	s.handler, s.failed = h, failed
	if s.portable {
		s.claimed.Store(true)
		go s.pollPortable()
	}
	return nil
}

// Serve starts the socket and polls it until it is closed. It returns nil after Stop or Close.
func (s *Socket) Serve(h Handler) error {
	if err := s.Start(h, func(error) {}); err != nil {
		return err
	}
	for s.Claim() {
		s.Poll(0)
	}
	<-s.released
	return s.readErr
}

// Claim makes the caller a started socket's poller, unless it has one, and reports whether it did.
// If so the caller must call Poll or PollOnce, and soon after that Watch, or Claim again.
func (s *Socket) Claim() bool { return !s.claimed.Load() && s.claim(true) }

func (s *Socket) claim(unwatch bool) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.handler == nil || s.claimed.Load() {
		return false
	}
	s.claimed.Store(true)
	s.phase.Store(running)
	if unwatch {
		s.setWatched(false)
	}
	return true
}

// Watch has the watcher poll the socket until the next Claim. It does nothing while there is a poller.
func (s *Socket) Watch() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.handler != nil && !s.claimed.Load() {
		s.setWatched(true)
	}
}

// Interrupt makes Poll return, and may be called from the Handler.
func (s *Socket) Interrupt() {
	if was := s.phase.Swap(interrupted); was == parked {
		s.wake()
	}
}

// unclaim ends the caller's turn as poller. It leaves the socket to the watcher if asked to, and
// closes it if it has stopped or broken.
func (s *Socket) unclaim(watch bool) {
	if err := s.readErr; isFatal(err) {
		s.Stop()
		defer s.failed(err)
	} else if err != nil {
		s.readErr = nil
		time.AfterFunc(readPause, func() { s.unclaim(true) }) // memory is short, so let nobody read yet
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.stopped.Load() {
		s.release()
		return
	}
	if watch {
		s.setWatched(true)
	}
	s.claimed.Store(false)
}

// Stop closes the socket, or has its poller do so. It never waits for the Handler, which may call it.
func (s *Socket) Stop() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.stopped.Store(true)
	if wasClaimed := s.claimed.Swap(true); wasClaimed {
		s.wake()
	} else {
		s.release()
	}
}

// Close stops the socket, and waits until the Handler has returned and the port
// is free. It must not be called from the Handler.
func (s *Socket) Close() error {
	s.Stop()
	<-s.released
	return s.closeErr
}

func (s *Socket) release() {
	s.stopFast()
	s.closeErr = s.raw.Load().file.Close()
	close(s.released)
}

// wake ends the poller's wait for packets, or its next one. Change what it is to notice first.
func (s *Socket) wake() {
	_ = s.raw.Load().file.SetReadDeadline(time.Unix(1, 0)) // fails only when closed
}

// notePendingReport tells the poller that a send has taken an ICMP error, which no read will now meet.
func (s *Socket) notePendingReport() {
	if known := s.reportPending.Swap(true); !known {
		s.wake()
	}
}

// resume prepares to read again after err, or returns err if that is hopeless.
func (s *Socket) resume(err error) error {
	switch {
	case err == nil, isFatal(err):
		return err
	case errors.Is(err, os.ErrDeadlineExceeded): // the work of wake
		return s.raw.Load().file.SetReadDeadline(time.Time{})
	}
	// Either memory is short, or an ICMP error met a full send buffer. The netpoller
	// then sees EPOLLERR alone, and fails every read until the socket's next event.
	time.Sleep(readPause)
	return nil
}
