package udpio

import (
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const hasFastPath = true

type fastState struct {
	// The system calls are fields so that tests can count them and make them fail.
	sendmmsg, recvmmsg func(fd uintptr, messages []mmsghdr) (int, syscall.Errno)
	// reportsRead counts the ICMP errors that Serve has taken from the error queue.
	reportsRead atomic.Uint32
	// waiting lets one caller at a time use the socket's one write deadline.
	waiting    sync.Mutex
	attendance *attendance // set by Start
}

func (s *Socket) configureFast(fd uintptr) {
	s.fast.sendmmsg, s.fast.recvmmsg = sendmmsg, recvmmsg
	s.features.Batching = true
	s.features.GSO, s.features.GRO = enableOffloads(fd)
	s.features.Quotes = enableErrorQueue(fd, s.role)
}

func (s *Socket) waitWritableFast(timeout time.Duration) bool {
	if timeout <= 0 {
		var ready bool
		return s.raw.Control(func(fd uintptr) { ready = isWritable(fd) }) == nil && ready
	}
	s.fast.waiting.Lock()
	defer s.fast.waiting.Unlock()
	if s.conn.SetWriteDeadline(time.Now().Add(timeout)) != nil {
		return false
	}
	err := s.raw.Write(isWritable)
	_ = s.conn.SetWriteDeadline(time.Time{}) // an idle socket keeps no timer
	return err == nil
}

func isWritable(fd uintptr) bool {
	poll := [1]unix.PollFd{{Fd: int32(fd), Events: unix.POLLOUT}}
	for {
		if _, err := unix.Poll(poll[:], 0); errnoOf(err) != unix.EINTR {
			return poll[0].Revents&unix.POLLOUT != 0
		}
	}
}

func (s *Socket) kernelMTU() (mtu int) {
	level, name := unix.IPPROTO_IP, unix.IP_MTU
	if s.ipv6 {
		level, name = unix.IPPROTO_IPV6, unix.IPV6_MTU
	}
	_ = s.raw.Control(func(fd uintptr) { mtu = option(fd, level, name) }) // unknown once closed
	return mtu
}
