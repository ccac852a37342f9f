package host

import (
	"cmp"
	"math"
	"time"

	"github.com/qclimb/qclimb/internal/transport/wire"
)

const (
	// Unmeasured is the Queueing of a claim that has no new measurement.
	Unmeasured = Never

	// A flow that goes on past the size that it claimed ranks by at least 1/overrunShare of the excess.
	// Past endlessAfter it ranks behind every other kind, and takes turns of endlessTurn windows with its like.
	overrunShare, endlessAfter, endlessTurn = 4, 16 << 20, 32
	// Endless is the least claim that stands for a stream and not for a size. It ranks the same.
	Endless  = 64 << 30
	lastRank = math.MaxInt64

	// A share lapses if it is used at under 1/patience of its rate. LapseGrace allows for a host's pauses.
	patience, lapseGrace = 4, 2 * time.Millisecond

	leastSpan, farSpan, mostSpan = time.Microsecond, 4 * time.Millisecond, 2 * time.Second
	mostLag                      = 2 * time.Millisecond
	mostTrust                    = 1 << 30
)

// Claim is what a flow says of itself, in the offsets of its stream.
type Claim struct {
	Left  int64 // bytes, as far as it knows
	Done  int64 // everything below has left the network
	Given int64 // it may already send up to here
	Want  int64 // and could use up to here now

	Bounds  wire.Bounds // on its rank
	Several bool        // the offsets are those of many flows, so Left already allows for an overrun

	Span     time.Duration // how long a grant takes to come back as Done, with no queue; or 0 if unknown
	Lag      time.Duration // how much of that it spends in sockets
	Queueing time.Duration // how much longer than that it has just taken, or Unmeasured
}

func (c *Claim) span() time.Duration { return min(max(cmp.Or(c.Span, shortRTT), leastSpan), mostSpan) }

// trip is the span for which a flow may have bytes on their way. Those that wait in a socket are a queue too, and more would only lengthen it.
func (c *Claim) trip() time.Duration {
	return max(c.span()-max(c.Lag-mostLag, 0), min(c.span(), mostLag))
}

// Ticket is a flow's place in a Scheduler, whose lock guards it. A connection keeps it from flow to flow.
type Ticket struct {
	// Wake is for the driver to call, with no lock held, when the share has grown.
	Wake func()

	rank int64
	turn uint64 // orders equal ranks

	done, granted, want int64
	began               int64 // where it was as it joined
	claimedEnd          int64 // where it has said that it would end, for as long as it may be believed
	turnEnd             int64 // where an endless flow lets the next have its turn
	trust               int64 // the most that it may hold, which grows with what it delivers

	span, trip                     time.Duration
	unused                         time.Duration // for how long it has held a share and not delivered
	joinedAt, updatedAt, grantedAt time.Duration
	queueing                       time.Duration // its latest measurement, or Unmeasured
	clearUntil                     time.Duration // until then, a queue that it finds may be of its own making

	joined, lapsed bool
	busy           bool // its packets wait long in the hosts' sockets
	guessed        bool // its span has yet to be measured
	queued         bool // it is among the Scheduler's waiting
}

func (t *Ticket) join(now time.Duration, claim *Claim, trust int64) {
	*t = Ticket{
		Wake: t.Wake, joined: true, guessed: claim.Span == 0, trust: max(t.trust, trust), span: claim.span(), trip: claim.trip(),
		joinedAt: now, updatedAt: now, grantedAt: now, queueing: Unmeasured,
		began: claim.Done, done: claim.Done, granted: claim.Done, want: claim.Done, claimedEnd: claim.Done + claim.Left,
	}
}

// held is what it may have on its way. A remnant of less than a packet is of no use to it.
func (t *Ticket) held() int64 {
	held := min(t.granted, t.want) - t.done
	if held < Quantum && t.granted < t.want {
		return 0
	}
	return max(held, 0)
}

// counted is what it keeps from others.
func (t *Ticket) counted() int64 {
	if t.lapsed {
		return 0
	}
	return t.held()
}

// load is that as a rate, which weighs near and far flows alike.
func (t *Ticket) load() int64 { return perSecond(t.counted(), t.trip) }

func (t *Ticket) far() bool { return t.trip >= farSpan }

func (t *Ticket) waiting() bool { return t.granted < t.want && !t.lapsed }

// standingQueue returns the queue that it has measured, if it has found one for some time, and otherwise 0.
func (t *Ticket) standingQueue(now time.Duration) time.Duration {
	if t.queueing == Unmeasured || now-max(t.joinedAt, t.clearUntil) < settling {
		return 0
	}
	return max(t.queueing, 0)
}

// update takes in a claim, and returns how many more bytes it has delivered. One that is alone has kept nobody waiting, and is soon forgiven.
func (t *Ticket) update(now time.Duration, claim *Claim, busyUntil time.Duration, alone bool) (delivered int64) {
	delivered = max(claim.Done-t.done, 0)
	t.age(now)
	if held := t.held(); held > 0 {
		t.unused = max(t.unused-time.Duration(float64(patience*t.span)*min(float64(delivered)/float64(held), 1)), 0)
	}
	t.done, t.trust = t.done+delivered, min(t.trust+delivered, mostTrust)
	switch end := max(claim.Given, t.done) + claim.Left; {
	case claim.Several:
		t.claimedEnd = t.done + claim.Left
	case end < t.claimedEnd || claim.Left >= t.done-t.began: // it may be written in pieces, and so large a claim gains it nothing
		t.claimedEnd = end
	}
	t.granted, t.want = max(t.granted, claim.Given, t.done), min(claim.Want, t.done+t.trust)
	if t.guessed && claim.Span != 0 { // it may have lapsed only because the guess was short
		t.lapsed, t.unused, t.trust = false, 0, max(t.trust, 2*firstPipe)
	}
	t.span, t.trip, t.guessed = claim.span(), claim.trip(), t.guessed && claim.Span == 0
	t.busy = claim.Lag >= mostLag/2
	if claim.Queueing != Unmeasured {
		t.queueing = claim.Queueing
	}
	switch {
	case t.lapsed && (t.granted-t.done < Quantum || alone && delivered > 0):
		t.lapsed, t.unused = false, 0
	case now >= t.lapseAt(busyUntil):
		t.lapsed = true
		if !alone {
			t.trust = InitialWindow
		}
	}
	return delivered
}

func (t *Ticket) age(now time.Duration) {
	if t.held() > 0 {
		t.unused = min(t.unused+max(now-t.updatedAt, 0), patience*t.span+lapseGrace)
	}
	t.updatedAt = max(t.updatedAt, now)
}

// lapseAt is not while the link is busy, since its bytes may only be waiting behind others'.
func (t *Ticket) lapseAt(busyUntil time.Duration) time.Duration {
	if t.lapsed || t.held() == 0 {
		return Never
	}
	return max(t.updatedAt+patience*t.span+lapseGrace-t.unused, busyUntil)
}

func (t *Ticket) grant(now time.Duration, bytes int64) {
	if bytes > 0 {
		t.age(now)
		t.granted, t.grantedAt = min(t.granted+bytes, t.want), now
	}
}

// rankFor returns its rank, and whether it should go behind its equals.
func (t *Ticket) rankFor(claim *Claim) (rank int64, turnOver bool) {
	if left := Apparent(claim.Left, t.done-t.claimedEnd); left < Endless {
		return claim.Bounds.Clamp(left), false
	}
	turnOver = t.done >= t.turnEnd
	if turnOver {
		t.turnEnd = t.done + endlessTurn*max(t.want-t.done, InitialWindow)
	}
	return claim.Bounds.Clamp(lastRank), turnOver
}

// Apparent returns what a flow counts as having left, if it claims so much and has overrun an earlier claim by so much.
func Apparent(left, overrun int64) int64 {
	if overrun >= endlessAfter {
		return Endless
	}
	return min(max(left, overrun/overrunShare), Endless)
}
