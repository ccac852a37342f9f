package udpio

import (
	"os"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

// attendance passes the right to read a started socket between goroutines that wait for its
// packets anyway. To hand a packet from one goroutine to another wakes a thread, which costs more
// than all else in a round trip. While nobody attends the socket, the watcher stands in.
type attendance struct {
	receiver
	failed  func(error)
	watcher *watcher
	key     int32
	fd      int // valid while the socket is attended, or mu is held and it has not stopped

	mu       sync.Mutex // makes a change of attended one with the watcher's knowing of it
	attended atomic.Bool
	phase    atomic.Int32
	errored  bool

	// Bound once, because binding allocates.
	round   func(fd uintptr) bool
	relieve func()
}

// The attendant's phases.
const (
	running int32 = iota
	parked
	interrupted
)

func (s *Socket) startFast(h Handler, failed func(error)) (err error) {
	a := &attendance{receiver: receiver{socket: s, handler: h}, failed: failed}
	a.round, a.relieve, a.cutShort = a.readRound, a.drainAndLeave, &a.phase
	_ = s.raw.Control(func(fd uintptr) { a.fd = int(fd) })
	s.fast.attendance = a
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.watcher, a.key, err = watch(s); err != nil {
		return err
	}
	if errno := a.watcher.control(unix.EPOLL_CTL_ADD, a.fd, a.key, unix.EPOLLIN); errno != 0 {
		a.watcher.forget(a.key)
		return os.NewSyscallError("epoll_ctl", errno)
	}
	s.state.Store(started)
	return nil
}

// Claim reports whether the caller has become the socket's attendant. If so it must call Attend.
func (s *Socket) Claim() bool {
	a := s.fast.attendance
	return a != nil && !a.attended.Load() && a.claim(true)
}

func (a *attendance) claim(disarm bool) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.attended.Load() || a.socket.state.Load() != started {
		return false
	}
	a.attended.Store(true)
	a.phase.Store(running)
	if disarm {
		_ = a.watcher.control(unix.EPOLL_CTL_MOD, a.fd, a.key, 0)
	}
	return true
}

// Attend waits for packets and passes them to the Handler on the caller's goroutine.
// It returns once it has passed any, or after Interrupt or Stop.
func (s *Socket) Attend() {
	a := s.fast.attendance
	for a.err == nil && !s.stopped() && a.phase.Load() != interrupted {
		err := s.raw.Read(a.round)
		if err == nil {
			break
		}
		if !os.IsTimeout(err) {
			_ = s.raw.Control(a.readReports) // the poller may refuse reads for a while; see resume
		}
		a.err = s.resume(err)
	}
	a.leave()
}

// readRound returns false to wait for more.
func (a *attendance) readRound(fd uintptr) (done bool) {
	a.phase.CompareAndSwap(parked, running)
	a.delivered = false
	return a.drain(fd) || a.delivered || !a.phase.CompareAndSwap(running, parked)
}

// Interrupt makes Attend return, and may be called from the Handler.
func (s *Socket) Interrupt() {
	if s.fast.attendance.phase.Swap(interrupted) == parked {
		s.wake()
	}
}

// standIn reads a socket that the watcher has found ready.
func (s *Socket) standIn(errored, inline bool) {
	a := s.fast.attendance
	if !a.claim(false) {
		return // its attendant will have it watched again
	}
	if a.errored = errored; inline && !a.busy {
		a.once = true
		a.drainAndLeave()
	} else {
		go a.relieve()
	}
}

func (a *attendance) drainAndLeave() {
	a.drain(uintptr(a.fd))
	if a.errored {
		a.readReports(uintptr(a.fd))
	}
	a.once = false
	a.leave()
}

func (a *attendance) leave() {
	s := a.socket
	if err := a.err; err != nil {
		a.err = nil
		if !isFatal(err) {
			time.AfterFunc(readPause, a.leave) // memory is short, so do not come straight back
			return
		}
		s.Stop()
		defer a.failed(err)
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	if s.stopped() {
		a.release()
		return
	}
	_ = a.watcher.control(unix.EPOLL_CTL_MOD, a.fd, a.key, unix.EPOLLIN)
	a.attended.Store(false)
}

// stopStarted closes the socket, or has its attendant do so.
func (s *Socket) stopStarted() {
	a := s.fast.attendance
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.attended.Swap(true) {
		s.Interrupt()
	} else {
		a.release()
	}
}

// release leaves the socket attended for good.
func (a *attendance) release() {
	a.watcher.forget(a.key)
	a.socket.release()
}
