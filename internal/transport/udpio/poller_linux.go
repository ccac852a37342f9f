package udpio

import (
	"cmp"
	"math"
	"os"
	"runtime"
	"time"

	"golang.org/x/sys/unix"
)

// batchesPerYield lets the goroutines that the Handler woke run. Yields are rare because, in a busy
// process, each puts the poller behind thousands of goroutines while the socket overflows.
const batchesPerYield = 256

// Poll passes packets to the Handler on the caller's goroutine, until Interrupt or Stop.
// It waits for the first batch for up to so long without sleeping.
func (s *Socket) Poll(spin time.Duration) {
	s.fast.spinUntil = 0
	if spin > 0 {
		s.fast.spinUntil = time.Since(clockOrigin) + spin
	}
	for s.readErr == nil && s.shouldRead() {
		s.changeDescriptorIfDue()
		s.mute(false)
		// Staying within one Read keeps the netpoller's record of readiness, which every
		// new Read clears. That is what lets the poller park without first seeing EAGAIN.
		err := s.raw.Load().waiter.Read(s.fast.onReadable)
		if os.IsTimeout(err) {
			s.fast.wakes = min(s.fast.wakes+1, manyWakes)
		} else if err != nil {
			s.readReports() // the netpoller may refuse reads for a while; see resume
		}
		s.readErr = s.resume(cmp.Or(err, s.readErr))
	}
	s.unclaim(false)
}

// PollOnce is Poll without the waiting: it passes on one batch, if there is any.
func (s *Socket) PollOnce() {
	s.changeDescriptorIfDue()
	s.mute(true)
	s.drain(1)
	s.unclaim(false)
}

func (s *Socket) shouldRead() bool { return !s.stopped.Load() && s.phase.Load() != interrupted }

// onReadable is Poll's callback from the netpoller. It returns false to wait for more packets.
func (s *Socket) onReadable(uintptr) (done bool) {
	s.phase.CompareAndSwap(parked, running)
	emptied := s.drain(math.MaxInt)
	for emptied && s.fast.spinUntil != 0 && time.Since(clockOrigin) < s.fast.spinUntil {
		emptied = s.drain(math.MaxInt)
	}
	return !emptied || !s.phase.CompareAndSwap(running, parked)
}

// pollForWatcher reads a socket that the watcher has found ready. Inline, on the watcher's own
// goroutine, it reads one batch; no event can be missed meanwhile, so the socket stays watched.
// Otherwise, or if the socket is busy, a new goroutine reads all that there is.
func (s *Socket) pollForWatcher(hasError, inline bool) {
	inline = inline && !s.fast.busy.Load()
	if claimed := s.claim(!inline); !claimed {
		return // its poller will have it watched again
	}
	s.fast.hasError = hasError
	if inline {
		s.drainAndWatch(1)
	} else {
		go s.fast.drainAllAndWatch()
	}
}

func (s *Socket) drainAndWatch(batches int) {
	if emptied := s.drain(batches); !emptied {
		s.fast.watched = false // so that it is watched anew, which raises an event for what is left
	}
	if s.fast.hasError {
		s.readReports()
	}
	s.unclaim(true)
}

// drain delivers what the socket holds, in at most so many batches, and reports whether that was all.
func (s *Socket) drain(most int) (emptied bool) {
	for batches := 1; batches <= most && s.shouldRead(); batches++ {
		full, errno := s.readBatch()
		reported := mayBeICMP(errno)
		if reported {
			// Data goes first. Reading a report arms the next one to fail a read,
			// so the other order would starve data for as long as reports kept coming.
			full, errno = s.readBatch()
		}
		if reported || s.reportPending.Load() {
			s.readReports()
		}
		switch {
		case full, mayBeICMP(errno):
			if batches%batchesPerYield == 0 {
				runtime.Gosched()
			}
		case errno == 0, errno == unix.EAGAIN:
			return true // whatever came after the read, or cut it short, raises a new event
		default:
			s.readErr = os.NewSyscallError("recvmmsg", errno)
			return false
		}
	}
	return false
}
