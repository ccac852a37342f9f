package udpio

import (
	"math"
	"sync"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	// watcherLinger saves a program that dials in a loop from making a watcher for each socket.
	watcherLinger = 20 * time.Millisecond
	// The watcher reads ready sockets itself while they take no more than inlineTime each, on average and with inlineEvents
	// to spare. Otherwise they get goroutines, and so cores, of their own.
	inlineTime, inlineEvents = 15 * time.Microsecond, 4
	// watchPause is how often a socket is polled while the system has no room to watch it.
	watchPause  = 10 * time.Millisecond
	maxWatchers = 16
)

// A watcher is one epoll descriptor and one goroutine, which poll a share of the process's watched sockets.
// It lasts while any of them is started, and for watcherLinger more.
type watcher struct {
	epoll
	post     *post
	sockets  map[int32]*Socket // every started one, by the key that its events bear
	retiring bool              // a timer will close it, unless it is used first
}

// A post has at most one watcher.
type post struct {
	sync.Mutex // also guards a watcher's sockets and retiring; taken after a Socket's mu
	current    *watcher
	lastKey    int32
	_          [40]byte // fills the cache line
}

// Sockets take the posts in turn, so a listener's siblings each have their own.
var (
	posts   [maxWatchers]post
	started atomic.Uint32
)

// startFast makes the socket known to a watcher, which it starts if there is none.
func (s *Socket) startFast() error {
	p := &posts[started.Add(1)%uint32(Readers(maxWatchers))]
	p.Lock()
	defer p.Unlock()
	if p.current == nil {
		e, err := newEpoll()
		if err != nil {
			return err
		}
		p.current = &watcher{epoll: e, post: p, sockets: map[int32]*Socket{}}
		go p.current.run()
	}
	f, w := &s.fast, p.current
	p.lastKey++
	for w.sockets[p.lastKey] != nil { // keys wrap
		p.lastKey++
	}
	f.watcher, f.key, w.sockets[p.lastKey] = w, p.lastKey, s
	f.onReadable, f.drainAllAndWatch = s.onReadable, func() { s.drainAndWatch(math.MaxInt) }
	return nil
}

// stopFast undoes startFast. Epoll drops a descriptor when its socket closes, but a listener's may be inherited, and so outlive it.
func (s *Socket) stopFast() {
	if s.connected {
		dialledPorts.leave(s) // before the socket closes, since the kernel may then give its port to another at once
	}
	w := s.fast.watcher
	if w == nil {
		return
	}
	if s.fast.added && !s.connected {
		w.control(unix.EPOLL_CTL_DEL, s.fast.fd, s.fast.key, 0)
	}
	w.post.Lock()
	defer w.post.Unlock()
	delete(w.sockets, s.fast.key)
	if len(w.sockets) == 0 && !w.retiring {
		w.retiring = true
		w.retireUnlessUsed(w.post.lastKey)
	}
}

// setWatched turns the socket's events on or off. Turning them on raises one for whatever it already holds.
func (s *Socket) setWatched(watched bool) {
	const on, off = unix.EPOLLIN | unix.EPOLLET, unix.EPOLLONESHOT // errors cannot be masked, but can be limited to one
	f := &s.fast
	switch {
	case f.watched == watched:
	case !watched:
		f.watcher.control(unix.EPOLL_CTL_MOD, f.fd, f.key, off)
	case f.added:
		f.watcher.control(unix.EPOLL_CTL_MOD, f.fd, f.key, on)
	default:
		f.added = f.watcher.control(unix.EPOLL_CTL_ADD, f.fd, f.key, on)
		if !f.added {
			time.AfterFunc(watchPause, func() { s.pollForWatcher(true, false) })
		}
	}
	f.watched = watched
}

// retireUnlessUsed sets one timer for many short connections, because setting one wakes a thread.
func (w *watcher) retireUnlessUsed(lastKey int32) {
	time.AfterFunc(watcherLinger, func() {
		w.post.Lock()
		defer w.post.Unlock()
		switch {
		case len(w.sockets) > 0:
			w.retiring = false
		case w.post.lastKey != lastKey: // a socket came and went
			w.retireUnlessUsed(w.post.lastKey)
		default:
			w.post.current = nil
			go func() { _ = w.Close() }() // it waits for run, which may be waiting for the lock
		}
	})
}

func (w *watcher) run() {
	events := make([]unix.EpollEvent, 128)
	_ = w.raw.Read(func(fd uintptr) bool { // until the descriptor is closed
		for {
			n, _, errno := unix.RawSyscall6(unix.SYS_EPOLL_PWAIT, fd, uintptr(unsafe.Pointer(&events[0])), uintptr(len(events)), 0, 0, 0)
			if errno != 0 {
				continue // interrupted, since it never waits
			}
			began := time.Since(clockOrigin)
			for i, event := range events[:n] {
				w.post.Lock()
				s := w.sockets[event.Fd]
				w.post.Unlock()
				if s != nil {
					inline := n <= inlineEvents || time.Since(clockOrigin)-began < time.Duration(i+inlineEvents)*inlineTime
					s.pollForWatcher(event.Events&unix.EPOLLERR != 0, inline)
				}
			}
			if int(n) < len(events) {
				return false
			}
		}
	})
}
