package endpoint_test

import (
	"math/rand/v2"
	"net/netip"
	"runtime/debug"
	"slices"
	"sort"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/qclimb/qclimb/internal/transport/protocol"
	"github.com/qclimb/qclimb/internal/transport/udpio"
)

const (
	// oneWay and pathRTT are a new network's delays.
	oneWay, pathRTT = 25 * time.Microsecond, 2 * oneWay
	// hangAfter ends a test that keep-alives would let run for ever.
	hangAfter = 20 * time.Minute
)

// network is machines around one switch, in a synctest bubble. A datagram waits in its socket's send buffer
// for the sender's uplink, is delayed or lost, and then waits for the receiver's downlink.
//
// The seed fixes the random draws, but not the order of goroutines that are ready at the same instant.
type network struct {
	t      *testing.T
	origin time.Time
	alarm  *time.Timer // for the first event

	multiplex bool // machines connect by streams; set it before the first dial
	sealed    bool // machines have TLS; set it before the first is made

	mu            sync.Mutex // guards all below, and every machine, link, socket and timer
	random        *rand.Rand
	delay, jitter time.Duration // jitter reorders
	loss          float64
	drops         func(datagram) bool // may be nil
	events        []event             // in order of time, and then of posting
	running       bool                // runEvents is, and will set the alarm
	machines      []*machine
}

type event struct {
	at  time.Duration
	run func()
}

type datagram struct {
	from, to netip.AddrPort
	data     []byte
	tos      uint8
}

// simulate runs a test in fake time. Then it closes what is open, and checks that no socket, timer or goroutine is left.
func simulate(t *testing.T, seed uint64, test func(*testing.T, *network)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		// No process opens a connection at time zero.
		n := &network{t: t, origin: time.Now().Add(-time.Second), random: rand.New(rand.NewPCG(seed, 0)), delay: oneWay}
		n.alarm = time.AfterFunc(hangAfter, n.runEvents)
		watchdog := time.AfterFunc(hangAfter, func() {
			debug.SetTraceback("all")
			panic(t.Name() + ": a call has not returned")
		})
		t.Cleanup(func() {
			time.Sleep(protocol.Linger + time.Second)
			watchdog.Stop()
			n.set(func() {
				for _, m := range n.machines {
					assert.Empty(t, m.sockets, "sockets left on %v", m.addr)
					assert.False(t, slices.ContainsFunc(m.others, func(s *socket) bool { return !s.released }), "siblings left on %v", m.addr)
					assert.Zero(t, m.spares, "spare sockets left on %v", m.addr)
					assert.Zero(t, m.timers, "timers left on %v", m.addr)
				}
			})
		})
		test(t, n)
	})
}

func (n *network) now() time.Duration { return time.Since(n.origin) }

// set lets a test touch the fakes' fields while they run.
func (n *network) set(change func()) {
	n.mu.Lock()
	defer n.mu.Unlock()
	change()
}

// post has run called at a time. The lock is held for both.
func (n *network) post(at time.Duration, run func()) {
	i := sort.Search(len(n.events), func(i int) bool { return n.events[i].at > at })
	n.events = slices.Insert(n.events, i, event{at, run})
	switch {
	case i > 0 || n.running:
	case at > n.now():
		n.alarm.Reset(at - n.now())
	default:
		go n.runEvents() // a bubble fires a timer that is already due on the caller's thread, which can crash the race detector
	}
}

func (n *network) runEvents() {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.running = true
	defer func() { n.running = false }()
	for len(n.events) > 0 && n.events[0].at <= n.now() {
		first := n.events[0]
		n.events = n.events[1:]
		first.run()
	}
	if len(n.events) > 0 {
		n.alarm.Reset(n.events[0].at - n.now())
	}
}

// link is a first-in, first-out queue that drains at a rate.
type link struct {
	rate          int64 // bits per second; zero is infinite
	markAt, limit int   // a downlink's queued bytes at which it marks with ECN, and drops; zero is never
	queued        int
	freeAt        time.Duration
}

// carry calls done once so many bytes have crossed the link.
func (n *network) carry(l *link, bytes int, done func()) {
	l.freeAt = max(l.freeAt, n.now())
	if l.rate > 0 {
		l.freeAt += time.Duration(int64(bytes) * 8 * int64(time.Second) / l.rate)
	}
	l.queued += bytes
	n.post(l.freeAt, func() {
		l.queued -= bytes
		done()
	})
}

// forward takes a datagram that has left its sender's uplink.
func (n *network) forward(sender *socket, d datagram) {
	i := slices.IndexFunc(n.machines, func(m *machine) bool { return m.addr == d.to.Addr() })
	if i < 0 || n.random.Float64() < n.loss || n.drops != nil && n.drops(d) {
		return
	}
	m := n.machines[i]
	n.post(n.now()+n.delay+time.Duration(n.random.Int64N(int64(n.jitter)+1)), func() {
		switch l := &m.downlink; {
		case l.limit > 0 && l.queued+len(d.data) > l.limit:
			return
		case l.markAt > 0 && l.queued >= l.markAt:
			d.tos |= 0b11
		}
		n.carry(&m.downlink, len(d.data), func() { n.deliver(sender, m, d) })
	})
}

func (n *network) deliver(sender *socket, m *machine, d datagram) {
	if s := m.sockets[d.to.Port()]; s != nil && s.local == d.to {
		s.steer(d).receive(d)
		return
	}
	n.post(n.now()+n.delay, func() {
		sender.reports = append(sender.reports, udpio.Report{Kind: udpio.Refused, Remote: d.to, Quote: d.data, Err: udpio.ErrRefused})
		sender.notify()
	})
}
