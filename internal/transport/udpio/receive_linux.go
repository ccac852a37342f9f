package udpio

import (
	"runtime"
	"sync"
	"syscall"

	"golang.org/x/sys/unix"
)

// A socket reads into a small inbox until that fills, so that a burst across
// thousands of sockets does not claim a megabyte for each. Two is the least
// that can show, by coming back short, that the socket is drained.
const (
	smallInbox = 2
	largeInbox = 16
)

var (
	smallInboxes = sync.Pool{New: func() any { return newInbox(smallInbox) }}
	largeInboxes = sync.Pool{New: func() any { return newInbox(largeInbox) }}
)

// An inbox is the memory for one recvmmsg.
type inbox struct {
	messages  []mmsghdr
	envelopes []envelope
	batch     []Incoming
	data      []byte

	// These are of the latest call.
	socket *Socket
	count  int
	errno  syscall.Errno

	boundReceive func(fd uintptr) // receive, bound once because binding allocates
}

func newInbox(size int) *inbox {
	b := &inbox{
		messages:  make([]mmsghdr, size),
		envelopes: make([]envelope, size),
		batch:     make([]Incoming, size),
	}
	// The data is mapped, since most of it is never touched. Go's heap would zero it and stall for the
	// collector, and meanwhile thousands more sockets would find the pool empty and allocate too.
	if data, err := unix.Mmap(-1, 0, size*receiveSize, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS); err == nil {
		b.data = data
		runtime.AddCleanup(b, func(data []byte) { _ = unix.Munmap(data) }, b.data)
	} else {
		b.data = make([]byte, size*receiveSize)
	}
	b.boundReceive = b.receive
	b.reset(size)
	return b
}

func (b *inbox) buffer(i int) []byte { return b.data[i*receiveSize : (i+1)*receiveSize] }

func (b *inbox) control(i int) []byte {
	return b.envelopes[i].control.bytes()[:b.messages[i].Controllen]
}

// reset restores the lengths that the kernel overwrote in the first n messages.
func (b *inbox) reset(n int) {
	for i := range n {
		b.envelopes[i].wrap(&b.messages[i], b.buffer(i))
	}
}

// readBatch is the poller's. It delivers one batch, and reports whether it filled the inbox.
func (s *Socket) readBatch() (full bool, errno syscall.Errno) {
	s.fast.reading.Lock()
	defer s.fast.endRead()
	b := s.takeInbox()
	b.receive(uintptr(s.fast.fd))
	count, full, errno := s.deliver(b)
	if count > 0 {
		s.fast.spinUntil = 0 // if the batch has not ended the wait, it has woken a goroutine that wants this processor
	}
	return full, errno
}

func (s *Socket) takeInbox() (b *inbox) {
	if s.fast.busy.Load() {
		b = largeInboxes.Get().(*inbox)
	} else {
		b = smallInboxes.Get().(*inbox)
	}
	b.socket, b.count, b.errno = s, 0, 0
	return b
}

func (b *inbox) receive(fd uintptr) { b.count, b.errno = b.socket.fast.recvmmsg(fd, b.messages) }

// deliver passes on what an inbox has received, and gives it back.
func (s *Socket) deliver(b *inbox) (count int, full bool, errno syscall.Errno) {
	count, full, errno = b.count, b.count == len(b.messages), b.errno
	if batch := s.unpack(b, count); len(batch) > 0 {
		s.handler.HandleBatch(batch)
	}
	if busy := count >= smallInbox; busy != s.fast.busy.Load() {
		s.fast.busy.Store(busy)
	}
	b.reset(count)
	b.socket = nil
	if len(b.messages) == smallInbox {
		smallInboxes.Put(b)
	} else {
		largeInboxes.Put(b)
	}
	return count, full, errno
}

// unpack describes the first n messages, apart from empty and truncated ones.
func (s *Socket) unpack(b *inbox, n int) []Incoming {
	if n == 0 {
		return nil
	}
	batch, now := b.batch[:0], s.fast.readTime(n < len(b.messages))
	for i := range n {
		size := int(b.messages[i].length)
		if size == 0 || b.messages[i].Flags&unix.MSG_TRUNC != 0 {
			continue
		}
		in := Incoming{Path: Path{Remote: b.envelopes[i].address.get()}, Data: b.buffer(i)[:size:size], Segment: size}
		for kind, data := range cmsgs(b.control(i)) {
			switch {
			case kind == cmsgArrival:
				in.Waited = waited(data, now)
			case kind == cmsgSegmentSize && cmsgInt(data) > 0:
				in.Segment = min(cmsgInt(data), size)
			default:
				s.parseMark(kind, data, &in)
			}
		}
		batch = append(batch, in)
	}
	return batch
}
