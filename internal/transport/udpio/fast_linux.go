package udpio

import (
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const hasFastPath = true

// fastState is a Socket's state on the fast path.
type fastState struct {
	// The system calls are fields so that tests can count them and make them fail.
	sendmmsg, recvmmsg func(fd uintptr, messages []mmsghdr) (int, syscall.Errno)

	// Start sets these. The functions are bound once, because binding allocates.
	watcher          *watcher
	key              int32
	onReadable       func(uintptr) bool
	drainAllAndWatch func()

	reportsRead atomic.Uint32 // ICMP errors taken from the error queue
	longTrains  atomic.Int32  // sent, up to bulkTrains
	busy        atomic.Bool   // the last read would have filled a small inbox

	reading    sync.Mutex   // is held from each read until the Handler has returned, since callers of Assist read too
	blockedAt  atomic.Int64 // when a caller of Assist first found that taken, or 0
	wallOffset atomic.Int64 // as it was when the socket was last found empty

	// The rest belongs to the poller or, while there is none, to the holder of the Socket's mu.
	fd        int
	spinUntil time.Duration // since clockOrigin, or 0
	wakes     uint8         // of the poller by a deadline, up to manyWakes
	watched   bool
	added     bool // to the watcher's epoll, which a short connection never needs
	hasError  bool // the watcher saw EPOLLERR
}

func (s *Socket) configureFast(fd uintptr) {
	s.fast.sendmmsg, s.fast.recvmmsg = sendmmsg, recvmmsg
	s.fast.fd = int(fd)
	s.fast.wallOffset.Store(int64(wallOffset(time.Now())))
	// GRO is younger than GSO, and older than its own getsockopt.
	s.features.GSO = askKernel(fd).gso
	s.features.GRO = s.features.GSO && setOption(fd, unix.IPPROTO_UDP, unix.UDP_GRO, 1)
	if s.carriesIPv4() {
		s.features.Quotes = setOption(fd, unix.IPPROTO_IP, unix.IP_RECVERR, 1)
	}
	if s.ipv6 {
		s.features.Quotes = setOption(fd, unix.IPPROTO_IPV6, unix.IPV6_RECVERR, 1)
	}
	setOption(fd, unix.SOL_SOCKET, unix.SO_TIMESTAMPNS, 1)
}

func (s *Socket) waitWritableFast(timeout time.Duration) (ready bool) {
	const slice = 2 * time.Millisecond // Close waits for the call
	poll := func(fd uintptr) {
		wanted := [1]unix.PollFd{{Fd: int32(fd), Events: unix.POLLOUT}}
		wait := unix.NsecToTimespec(int64(min(max(timeout, 0), slice)))
		_, _ = unix.Ppoll(wanted[:], &wait, nil)
		ready = wanted[0].Revents&unix.POLLOUT != 0
		if !ready && wanted[0].Revents != 0 {
			time.Sleep(readPause) // an ICMP error ends every poll until it is read
		}
	}
	for s.raw.Control(poll) == nil && !ready && timeout > slice {
		timeout -= slice
	}
	return ready
}

func (s *Socket) kernelMTU() (mtu int) {
	_ = s.raw.Control(func(fd uintptr) { mtu = connectedMTU(fd, s.ipv6) }) // unknown once closed
	return mtu
}
