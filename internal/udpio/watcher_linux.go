package udpio

import (
	"os"
	"sync"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	// watcherLinger saves a program that dials in a loop from making a watcher for each socket.
	watcherLinger = 20 * time.Millisecond
	// inlineEvents is the most sockets that the watcher serves itself. More get goroutines, and so cores, of their own.
	inlineEvents = 4
)

// A watcher is one epoll instance and one goroutine, for all the process's sockets that nobody attends.
type watcher struct {
	fd      int
	file    *os.File
	sockets map[int32]*Socket
	retire  *time.Timer
}

var watching struct {
	sync.Mutex // guards every watcher's sockets too
	current    *watcher
	lastKey    int32
}

func watch(s *Socket) (w *watcher, key int32, err error) {
	watching.Lock()
	defer watching.Unlock()
	if watching.current == nil {
		if watching.current, err = newWatcher(); err != nil {
			return nil, 0, err
		}
	}
	w = watching.current
	for watching.lastKey++; w.sockets[watching.lastKey] != nil; {
		watching.lastKey++
	}
	w.sockets[watching.lastKey] = s
	return w, watching.lastKey, nil
}

func newWatcher() (*watcher, error) {
	fd, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, os.NewSyscallError("epoll_create1", err)
	}
	_ = unix.SetNonblock(fd, true) // which tells package os to put it on the runtime's poller
	w := &watcher{fd: fd, file: os.NewFile(uintptr(fd), "epoll"), sockets: map[int32]*Socket{}}
	raw, err := w.file.SyscallConn()
	if err == nil {
		err = w.file.SetReadDeadline(time.Time{}) // fails if the poller refused it
	}
	if err != nil {
		_ = w.file.Close()
		return nil, err
	}
	go w.run(raw)
	return w, nil
}

// forget need not tell epoll, which drops a descriptor when it closes.
func (w *watcher) forget(key int32) {
	watching.Lock()
	defer watching.Unlock()
	switch delete(w.sockets, key); {
	case len(w.sockets) > 0:
	case w.retire == nil:
		w.retire = time.AfterFunc(watcherLinger, w.retireIfIdle)
	default:
		w.retire.Reset(watcherLinger)
	}
}

func (w *watcher) retireIfIdle() {
	watching.Lock()
	idle := len(w.sockets) == 0 && watching.current == w
	if idle {
		watching.current = nil
	}
	watching.Unlock()
	if idle {
		_ = w.file.Close()
	}
}

func (w *watcher) control(op, fd int, key int32, events uint32) syscall.Errno {
	event := unix.EpollEvent{Events: events, Fd: key}
	_, _, errno := unix.RawSyscall6(unix.SYS_EPOLL_CTL, uintptr(w.fd), uintptr(op), uintptr(fd), uintptr(unsafe.Pointer(&event)), 0, 0)
	return errno
}

func (w *watcher) run(raw syscall.RawConn) {
	events := make([]unix.EpollEvent, 128)
	_ = raw.Read(func(fd uintptr) bool { // until the file is closed
		for {
			n, _, errno := unix.RawSyscall6(unix.SYS_EPOLL_PWAIT, fd, uintptr(unsafe.Pointer(&events[0])), uintptr(len(events)), 0, 0, 0)
			if errno != 0 {
				continue // interrupted, since it never waits
			}
			for _, event := range events[:n] {
				watching.Lock()
				s := w.sockets[event.Fd]
				watching.Unlock()
				if s != nil {
					s.standIn(event.Events&unix.EPOLLERR != 0, n <= inlineEvents)
				}
			}
			if int(n) < len(events) {
				return false
			}
		}
	})
}
