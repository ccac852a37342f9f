package host

import (
	"net/netip"
	"time"

	"github.com/qclimb/qclimb/internal/transport/wire"
)

// Limits bound a listener's connections.
type Limits struct {
	Backlog  int  // that wait for Accept; further dials get no answer, and retry
	MaxConns int  // that are open; further dials are refused
	TLS      bool // every connection begins with its handshake
}

// maxWaitingStreams keeps one multiplexed connection from filling a listener's backlog.
const maxWaitingStreams = 1024

// maxSubstreams bounds those that all a listener's peers have open, and so their assured memory.
const maxSubstreams = 1 << 16

// WaitingStreams returns how many of one connection's streams may wait for Accept.
func (l Limits) WaitingStreams() int { return min(l.Backlog, maxWaitingStreams) }

// Counts are what an Admission has done, and what it holds now.
type Counts struct {
	Admitted, Refused, Dropped   uint64
	Handshakes, FailedHandshakes uint64
	Open, Waiting                int
}

// Verdict is what becomes of a packet that belongs to no connection.
type Verdict uint8

// The verdicts.
const (
	Admit          Verdict = iota // it opens a connection
	Dismiss                       // nothing follows from it but the answer, if there is one
	OverBacklog                   // it is a dial, and Backlog has turned it away
	OverMaxConns                  // likewise
	Overloaded                    // it is a Hello, and the process is too far behind to take more
	OverHandshakes                // it is a dial, and too many TLS handshakes are under way
	Mismatched                    // it is a Hello, and only one side has TLS
	Elsewhere                     // it is a Hello, and the listener has retired; if it has no successor, call Refuse
)

// HandshakeGrace is how long a listener that has a successor waits for the dials that it has answered.
const HandshakeGrace = 150 * time.Millisecond

// A process that is overloadedAt behind answers only overloadedRate dials a second. The rest wait where that costs nothing. Otherwise
// their requests would wait until their callers had given up and dialled again, and that work alone would keep it behind.
const overloadedAt, overloadedRate = 2 * Stall, 200

// A process that has only been paused catches up within catchUp.
const catchUp = 10 * time.Millisecond

// Admission is a listener's side of the handshake: it decides who may connect.
type Admission struct {
	limits  Limits
	cookies cookies
	counts  Counts
	others  int // of the open connections, those that do not keep the socket open: streams, and those of another transport

	substreams int
	handshakes handshakes

	welcomed   int // dials that have been answered lately, and have not opened
	welcomedAt time.Duration

	whileOverloaded            *RetryBudget
	lateSince, overloadedUntil time.Duration
	retired, closed            bool
}

// NewAdmission returns a listener's admission. The secret must be unguessable. The slot tells it from others on its port.
func NewAdmission(limits Limits, secret [16]byte, slot uint8) *Admission {
	return &Admission{limits: limits, cookies: cookies{secret: secret, slot: slot}, whileOverloaded: NewRetryBudget(overloadedRate), lateSince: Never}
}

// Screen judges a packet of so many bytes whose ID is unknown, and appends any answer to b. The
// answer is never the longer. A Welcome offers the given terms. Call End for each packet admitted.
func (a *Admission) Screen(now time.Duration, p *wire.Packet, size int, from netip.AddrPort, terms wire.Opening, b []byte) (Verdict, []byte) {
	a.cookies.expire(now)
	hello, first := a.classify(p, size, from)
	switch {
	case !hello && !first:
		a.counts.Dropped++
		orderly, _ := a.cookies.outcome(p.ID)
		return Dismiss, AppendReset(b, p, orderly)
	case hello && a.retired:
		return Elsewhere, b
	case a.closed:
		return Dismiss, a.Refuse(b, p)
	case hello && a.limits.TLS != (p.Stance() == wire.WithTLS):
		a.counts.Refused++
		reset := answer(p, wire.Reset)
		reset.SetStance(a.limits.stance())
		return Mismatched, reset.Append(b)
	case a.full():
		return OverMaxConns, a.Refuse(b, p)
	case a.counts.Waiting+a.handshakes.count >= a.limits.Backlog:
		a.counts.Dropped++
		return OverBacklog, b
	case a.handshakesAreFull(from.Addr()):
		a.counts.Dropped++
		return OverHandshakes, b
	case hello:
		if allowed := now >= a.overloadedUntil || a.whileOverloaded.Spend(now); !allowed {
			a.counts.Dropped++
			return Overloaded, b
		}
		a.welcomed, a.welcomedAt = a.answered(now)+1, now
		welcome := answer(p, wire.Welcome)
		welcome.Token, terms.Nonce = a.cookies.grant(from, p.ID), p.ID
		welcome.SetOpening(terms)
		if a.limits.TLS {
			welcome.SetStance(wire.WithTLS)
		} else if p.Streams() > 0 {
			welcome.SetStreams(a.limits.WaitingStreams())
		}
		return Dismiss, welcome.Append(b)
	}
	a.welcomed = max(a.welcomed-1, 0)
	a.counts.Open++
	if a.limits.TLS {
		a.handshakes.add(now, from.Addr(), +1, false)
	} else if p.Streams() == 0 { // otherwise it is the streams that Accept returns
		a.enqueue()
	}
	return Admit, b
}

// SetLateness says how long the process's goroutines are waiting for a processor. Those behind them will wait about as long.
func (a *Admission) SetLateness(now, late time.Duration) {
	switch {
	case late < overloadedAt:
		a.lateSince = Never
	case now-a.lateSince < catchUp:
		a.lateSince = min(a.lateSince, now)
	default:
		a.overloadedUntil = max(a.overloadedUntil, now+min(late, time.Second))
	}
}

func (a *Admission) full() bool { return a.counts.Open >= a.limits.MaxConns }

// LacksRoomFor reports whether Screen would refuse a sound dial only because MaxConns are open.
func (a *Admission) LacksRoomFor(p *wire.Packet, size int, from netip.AddrPort) bool {
	if a.retired || a.closed || !a.full() {
		return false
	}
	hello, first := a.classify(p, size, from)
	return hello || first
}

func (a *Admission) classify(p *wire.Packet, size int, from netip.AddrPort) (hello, first bool) {
	peer, opening := p.Opening()
	return p.Kind == wire.Hello && size >= wire.HelloSize,
		opening && (p.Kind == wire.Data || p.Kind == wire.Probe) && a.cookies.honours(p.ID, from, peer.Nonce)
}

func (a *Admission) enqueue() {
	a.counts.Admitted, a.counts.Waiting = a.counts.Admitted+1, a.counts.Waiting+1
}

// ScreenOther judges a connection of another transport, which shares the limits. Call EndOther for each that is admitted.
func (a *Admission) ScreenOther(now time.Duration, from netip.Addr) Verdict {
	switch {
	case a.closed || a.full():
		a.counts.Refused++
		return OverMaxConns
	case a.handshakesAreFull(from) && a.handshakes.stalled(now, from): // to have it wait would hold up all behind it
		a.counts.Refused++
		return OverHandshakes
	case a.handshakesAreFull(from) || a.counts.Waiting+a.handshakes.count >= a.limits.Backlog:
		return OverBacklog
	case a.limits.TLS:
		a.handshakes.add(now, from, +1, false)
	default:
		a.enqueue()
	}
	a.counts.Open, a.others = a.counts.Open+1, a.others+1
	return Admit
}

// ScreenStream judges a stream that has been dialled. One that is alone in its connection shares its place. For each further
// one that is admitted, call EndOther. The connection's own limit on those that wait for Accept stands in for Backlog.
func (a *Admission) ScreenStream(alone bool) Verdict {
	switch {
	case a.closed:
		a.counts.Refused++
		return Dismiss
	case !alone && a.full():
		a.counts.Refused++
		return OverMaxConns
	case !alone:
		a.counts.Open, a.others = a.counts.Open+1, a.others+1
	}
	a.enqueue()
	return Admit
}

// ScreenSubstream judges one of those. They serve streams that have been admitted, so MaxConns does not apply. Call EndSubstream for each.
func (a *Admission) ScreenSubstream() Verdict {
	if a.substreams == maxSubstreams {
		return Dismiss
	}
	a.substreams++
	return Admit
}

// EndSubstream says that one is over.
func (a *Admission) EndSubstream() { a.substreams-- }

// EndOther says that such a connection is over.
func (a *Admission) EndOther() { a.counts.Open, a.others = a.counts.Open-1, a.others-1 }

// Opening returns about how many dials have been answered, and are yet to open.
func (a *Admission) Opening(now time.Duration) int {
	return a.answered(now) + a.handshakes.count
}

func (a *Admission) answered(now time.Duration) int {
	if now-a.welcomedAt >= HandshakeGrace {
		return 0
	}
	return a.welcomed
}

// Refuse appends the answer that refuses a dial.
func (a *Admission) Refuse(b []byte, p *wire.Packet) []byte {
	a.counts.Refused++
	if p.Kind != wire.Hello {
		a.cookies.retire(p.ID, false) // its dialler is about to fail, so no later packet may open it
	}
	reset := answer(p, wire.Reset)
	return reset.Append(b)
}

// Dequeued says that a connection has left the accept queue.
func (a *Admission) Dequeued() { a.counts.Waiting-- }

// End says that a connection is over. It is remembered for as long as its cookie could be honoured.
func (a *Admission) End(now time.Duration, id uint64, orderly bool) {
	a.counts.Open--
	a.cookies.expire(now)
	a.cookies.retire(id, orderly)
}

// Expire forgets old connections, and reports whether any are left to forget an Epoch later.
func (a *Admission) Expire(now time.Duration) bool { return a.cookies.expire(now) }

// Retire answers no more Hellos, but admits the dials that it has answered.
func (a *Admission) Retire() { a.retired = true }

// Close refuses all further dials.
func (a *Admission) Close() { a.closed = true }

// Closed reports whether Close has been called.
func (a *Admission) Closed() bool { return a.closed }

// Finished reports whether it is closed and the last connection that needs its socket has ended.
func (a *Admission) Finished() bool { return a.closed && a.counts.Open == a.others }

// Counts returns its counters.
func (a *Admission) Counts() Counts { return a.counts }

// AppendReset appends the answer to a packet whose connection does not exist, if that kind gets one.
// An Ack from a dialler that is still opening gets none: it may have overtaken the packet that opens.
func AppendReset(b []byte, stray *wire.Packet, endedInOrder bool) []byte {
	_, opening := stray.Opening()
	if stray.Kind != wire.Data && stray.Kind != wire.Probe && (stray.Kind != wire.PureAck || opening) {
		return b
	}
	reset := answer(stray, wire.Reset)
	if endedInOrder {
		reset.Flags |= wire.Closed
	}
	return reset.Append(b)
}

func answer(to *wire.Packet, kind wire.Kind) wire.Packet {
	return wire.Packet{Kind: kind, Flags: ^to.Flags & wire.FromListener, Level: to.ReplyLevel, ReplyLevel: to.ReplyLevel, ID: to.ID}
}
