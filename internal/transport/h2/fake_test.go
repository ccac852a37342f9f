package h2

import (
	"bytes"
	"context"
	"math/rand/v2"
	"net"
	"os"
	"sync"
	"syscall"
	"time"

	"github.com/qclimb/qclimb/conn"
	"github.com/qclimb/qclimb/internal/transport/substream"
)

// link is a multiplexed connection in memory, with one lock for all of it.
type link struct {
	mu      sync.Mutex
	changed sync.Cond
	random  *rand.Rand // if not nil, delays reads and cuts them short
	stalled bool       // substreams deliver nothing
	silent  bool       // parents acknowledge only what is read

	client, server *Conn
	parents        [2]*fakeStream // the client's, and the server's
	substreams     []*fakeStream  // their opening ends
}

func newLink(random *rand.Rand) *link {
	l := &link{random: random}
	l.changed.L = &l.mu
	l.parents[0], l.parents[1] = l.pair(1 << 30)
	l.client = newConn(l.parents[0], client, func() outlet { return l.open(l.server) })
	l.server = newConn(l.parents[1], server, func() outlet { return l.open(l.client) })
	for _, c := range []*Conn{l.client, l.server} {
		c.lingerers, c.waits = new(substream.Lingerers), new(waitBudget) // each test has a clock of its own
	}
	return l
}

func (l *link) pair(capacity int) (a, b *fakeStream) {
	a, b = &fakeStream{link: l, capacity: capacity, levels: anyLevel}, &fakeStream{link: l, capacity: capacity, levels: anyLevel}
	a.peer, b.peer = b, a
	return a, b
}

func (l *link) open(peer *Conn) outlet {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.random != nil && l.random.IntN(20) == 0 {
		return nil
	}
	a, b := l.pair(128 << 10)
	a.isSub, b.isSub = true, true
	l.substreams = append(l.substreams, a)
	go peer.serveSubstream(b)
	return a
}

// do makes a change, or looks at the streams.
func (l *link) do(f func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	f()
	l.changed.Broadcast()
}

func (l *link) stall(on bool) { l.do(func() { l.stalled = on }) }

func (l *link) abort() {
	_ = l.client.Abort()
	_ = l.server.Abort()
}

// fakeStream is one end of a stream.
type fakeStream struct {
	link     *link
	peer     *fakeStream
	isSub    bool
	capacity int
	unread   bytes.Buffer

	readBy, writeBy        time.Time
	ended, closed, aborted bool

	levels          levels
	flows, requests []int64
	labels          []string
	writes          int
	written, acked  int
}

// await waits for ready, with the lock held.
func (s *fakeStream) await(deadline *time.Time, ready func() bool) error {
	for {
		switch {
		case s.closed:
			return net.ErrClosed
		case !deadline.IsZero() && !time.Now().Before(*deadline):
			return os.ErrDeadlineExceeded
		case s.peer.aborted:
			return syscall.ECONNRESET
		case ready():
			return nil
		case deadline.IsZero():
			s.link.changed.Wait()
		default:
			timer := time.AfterFunc(time.Until(*deadline), func() { s.link.do(func() {}) })
			s.link.changed.Wait()
			timer.Stop()
		}
	}
}

func (s *fakeStream) Read(p []byte) (n int, err error) {
	p = p[:s.jitter(len(p))]
	s.link.do(func() {
		err = s.await(&s.readBy, func() bool { return (s.unread.Len() > 0 || s.peer.ended) && (!s.isSub || !s.link.stalled) })
		if err == nil {
			n, err = s.unread.Read(p)
			s.peer.acked += n
		}
	})
	return n, err
}

func (s *fakeStream) jitter(size int) int {
	random, delay := s.link.random, time.Duration(0)
	if random == nil {
		return size
	}
	s.link.do(func() {
		size = min(size, 1+random.IntN(1<<(4+random.IntN(14))))
		delay = time.Duration(random.IntN(1 << random.IntN(22)))
	})
	time.Sleep(delay)
	return size
}

func (s *fakeStream) Write(p []byte) (n int, err error) {
	s.link.do(func() {
		s.writes++
		for err == nil && n < len(p) {
			err = s.await(&s.writeBy, func() bool { return s.peer.unread.Len() < s.capacity || s.peer.closed })
			if err == nil && (s.ended || s.peer.closed) {
				err = syscall.EPIPE
			}
			if err == nil {
				m, _ := s.peer.unread.Write(p[n:min(len(p), n+s.capacity-s.peer.unread.Len())])
				n, s.written = n+m, s.written+m
				s.link.changed.Broadcast()
			}
		}
	})
	return n, err
}

func (s *fakeStream) set(f func()) error {
	s.link.do(f)
	return nil
}

func (s *fakeStream) CloseWrite() error { return s.set(func() { s.ended = true }) }
func (s *fakeStream) Close() error      { return s.set(func() { s.ended, s.closed = true, true }) }
func (s *fakeStream) Abort() error      { return s.set(func() { s.aborted, s.closed = true, true }) }

func (s *fakeStream) SetReadDeadline(t time.Time) error  { return s.set(func() { s.readBy = t }) }
func (s *fakeStream) SetWriteDeadline(t time.Time) error { return s.set(func() { s.writeBy = t }) }
func (s *fakeStream) SetDeadline(t time.Time) error {
	return s.set(func() { s.readBy, s.writeBy = t, t })
}

func (s *fakeStream) SetLevels(best, worst int) error {
	return s.set(func() { s.levels = levels{uint8(best), uint8(worst)} })
}

func (s *fakeStream) SetLabel(label string) error {
	return s.set(func() { s.labels = append(s.labels, label) })
}

func (s *fakeStream) noteRequest(size int64) {
	s.link.do(func() { s.requests = append(s.requests, size) })
}

func (s *fakeStream) BeginFlow(size int64) error {
	return s.set(func() { s.flows = append(s.flows, size) })
}

func (s *fakeStream) WaitAcked(ctx context.Context) (err error) {
	deadline, _ := ctx.Deadline()
	s.link.do(func() { err = s.await(&deadline, func() bool { return s.acked == s.written }) })
	return err
}

func (s *fakeStream) Stats() (stats conn.Stats) {
	s.link.do(func() {
		stats.BytesAcked = uint64(s.acked)
		if !s.isSub && !s.link.silent {
			stats.BytesAcked = uint64(s.written)
		}
	})
	return stats
}

func (s *fakeStream) LocalAddr() net.Addr  { return &net.TCPAddr{} }
func (s *fakeStream) RemoteAddr() net.Addr { return &net.TCPAddr{} }
