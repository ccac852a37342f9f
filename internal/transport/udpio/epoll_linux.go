package udpio

import (
	"errors"
	"net"
	"os"
	"runtime"
	"sync"
	"sync/atomic"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// An epoll is an epoll descriptor that is itself on the netpoller, so a goroutine can wait for it.
type epoll struct {
	*os.File
	fd  int
	raw syscall.RawConn
}

func newEpoll() (e epoll, err error) {
	e.fd, err = unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return e, os.NewSyscallError("epoll_create1", err)
	}
	_ = unix.SetNonblock(e.fd, true) // which tells package os to use the netpoller
	e.File = os.NewFile(uintptr(e.fd), "epoll")
	e.raw, _ = e.SyscallConn() // fails only for a nil file
	if err := e.SetReadDeadline(time.Time{}); err != nil {
		return e, errors.Join(err, e.Close()) // the netpoller has refused it
	}
	return e, nil
}

// control is epoll_ctl. The socket's events will bear key.
func (e *epoll) control(op, socket int, key int32, events uint32) (ok bool) {
	event := unix.EpollEvent{Events: events, Fd: key}
	_, _, errno := unix.RawSyscall6(unix.SYS_EPOLL_CTL, uintptr(e.fd), uintptr(op), uintptr(socket), uintptr(unsafe.Pointer(&event)), 0, 0)
	return errno == 0
}

// A socket is a bulk sender once it has sent bulkTrains trains of at least longTrain bytes, and until it sends fewer in a bulkPeriod.
const (
	bulkTrains = 64
	longTrain  = 16 << 10
	bulkPeriod = 500 * time.Millisecond
)

// Package net allocates an error each time that a deadline wakes the poller, and package os does not. So after manyWakes a socket changes over.
const manyWakes = 4

// privateEpolls counts the process's. Each costs a descriptor, and more bulk senders than processors gain nothing.
var privateEpolls atomic.Int32

// A privateEpoll is how a bulk sender waits for packets. The netpoller also asks to hear of room to
// write, so each train that leaves wakes a thread for nothing, which costs a sixth of the rate.
// This asks only for packets. Only closing takes a descriptor off the netpoller, so it has a duplicate.
type privateEpoll struct {
	epoll
	socket int
	muted  bool         // it asks for nothing, since its poller does not wait
	review *time.Timer  // asks whether it is still needed
	idle   atomic.Bool  // it is not
	inUse  sync.RWMutex // held for reading while socket is used, and by Close for good
}

// countTrain wakes the poller when the socket becomes a bulk sender.
func (s *Socket) countTrain(size int) {
	if size >= longTrain && s.fast.longTrains.Load() < bulkTrains {
		if count := s.fast.longTrains.Add(1); count == bulkTrains {
			s.wake()
		}
	}
}

// mute is for the poller. A writer that reads its Acks between trains needs no thread woken for them.
func (s *Socket) mute(muted bool) {
	if p, has := s.raw.Load().socket.(*privateEpoll); has && p.muted != muted {
		events := uint32(unix.EPOLLIN)
		if muted {
			events = unix.EPOLLONESHOT // errors cannot be masked
		}
		p.control(unix.EPOLL_CTL_MOD, p.socket, 0, events)
		p.muted = muted
	}
}

// changeDescriptorIfDue is for the poller, outside any call on the descriptor, since it closes that. If it fails, the socket stays as it is.
func (s *Socket) changeDescriptorIfDue() {
	f := &s.fast
	switch private, has := s.raw.Load().socket.(*privateEpoll); {
	case has && private.idle.Load():
		s.useNetpoller()
	case !has && f.longTrains.Load() >= bulkTrains:
		f.longTrains.Store(0)
		s.usePrivateEpoll()
	case !has && f.wakes == manyWakes && s.raw.Load().file == s.conn:
		f.wakes = 0
		s.useNetpoller()
	}
}

func (s *Socket) usePrivateEpoll() {
	if int(privateEpolls.Load()) >= 2*runtime.GOMAXPROCS(0) {
		return
	}
	e, err := newEpoll()
	if err != nil {
		return
	}
	privateEpolls.Add(1)
	p := &privateEpoll{epoll: e, review: time.AfterFunc(bulkPeriod, s.reviewPrivateEpoll)}
	p.socket, _ = unix.FcntlInt(uintptr(s.fast.fd), unix.F_DUPFD_CLOEXEC, 0) // -1 if it fails, and then so does the next call
	if added := p.control(unix.EPOLL_CTL_ADD, p.socket, 0, unix.EPOLLIN); !added {
		_ = p.Close()
		return
	}
	s.swapDescriptor(p.socket, &descriptor{p, p.raw, p})
}

func (s *Socket) useNetpoller() {
	fd, err := unix.FcntlInt(uintptr(s.fast.fd), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return
	}
	file := os.NewFile(uintptr(fd), "udp")
	if err := file.SetReadDeadline(time.Time{}); err != nil {
		_ = file.Close() // the netpoller has refused it
		return
	}
	raw, _ := file.SyscallConn() // fails only for a nil file
	s.fast.longTrains.Store(0)
	s.swapDescriptor(fd, &descriptor{raw, raw, file})
}

func (s *Socket) swapDescriptor(fd int, d *descriptor) {
	f := &s.fast
	f.watcher.control(unix.EPOLL_CTL_DEL, f.fd, f.key, 0)
	f.fd, f.added = fd, false
	_ = s.raw.Swap(d).file.Close()
}

// reviewPrivateEpoll has the poller give one up that is no longer needed, or becomes the poller to do so.
func (s *Socket) reviewPrivateEpoll() {
	p, has := s.raw.Load().socket.(*privateEpoll)
	if !has || s.stopped.Load() {
		return
	}
	p.review.Reset(bulkPeriod)
	sent := s.fast.longTrains.Swap(0)
	p.idle.Store(sent < bulkTrains)
	if sent >= bulkTrains {
		return
	}
	if claimed := s.Claim(); claimed {
		s.changeDescriptorIfDue()
		s.unclaim(true)
	} else {
		s.wake()
	}
}

func (p *privateEpoll) Control(f func(fd uintptr)) error {
	if open := p.inUse.TryRLock(); !open {
		return net.ErrClosed
	}
	defer p.inUse.RUnlock()
	f(uintptr(p.socket))
	return nil
}

// Close waits for the socket's users, so that the port is free when it returns.
func (p *privateEpoll) Close() error {
	p.review.Stop()
	privateEpolls.Add(-1)
	p.inUse.Lock()
	return errors.Join(p.File.Close(), unix.Close(p.socket))
}
