package recovery

import (
	"iter"
	"math/bits"
	"time"

	"github.com/qclimb/qclimb/internal/transport/protocol/host"
	"github.com/qclimb/qclimb/internal/transport/wire"
	"github.com/qclimb/qclimb/reorder"
)

const (
	// MinRTO is the least retransmission timeout.
	MinRTO = 10 * time.Millisecond
	// InitialRTO holds until a round trip has been measured.
	InitialRTO = 300 * time.Millisecond
	// Each prompt answer takes 1/lagDecay off what the timers allow for busy hosts.
	lagDecay = 8
)

// Set has one bit for each lane.
type Set uint8

// Has reports whether a lane is in the set.
func (s Set) Has(lane int) bool { return s&(1<<lane) != 0 }

// All yields the lanes, the best first.
func (s Set) All() iter.Seq[int] {
	return func(yield func(int) bool) {
		for rest := uint8(s); rest != 0 && yield(bits.TrailingZeros8(rest)); {
			rest &= rest - 1
		}
	}
}

// Lanes is the sender's view of what is in flight. The scoreboard finds the losses that a gap
// reveals; Lanes adds a timer for each lane, for the losses that only silence reveals.
type Lanes struct {
	reorder.Scoreboard
	avoidance
	retries *host.Retries
	timers  [wire.Lanes]laneTimer
	probes  [wire.Lanes]uint8 // expiries of each timer since its lane last delivered

	waiting   Set // has something in flight, so its timer runs
	delayable Set // its last packet allows a delayed Ack
	wanted    Set // is owed a probe
	slowed    Set // the retry budget has put its timer off
	proven    Set // has ever delivered
	held      Set // has packets that a full socket has refused, so it sends no more and its timer stands still

	timeouts             uint8         // since any lane last delivered
	ackSerial, ackMarked uint32        // from the newest Ack
	lag                  time.Duration // the longest that busy hosts have lately kept an answer waiting
	latestLag, steadyLag time.Duration // what they did to the latest answer, and to both of the latest two
	answeredAt           time.Duration // when any lane last delivered
	askedAt              time.Duration // when we began to wait, however often the lanes have changed since
	probedAt             time.Duration // when we last sent a probe
	markedAt             time.Duration // when the path last reported congestion
}

type laneTimer struct{ silentSince, due time.Duration }

// NewLanes returns lanes with nothing in flight. Call SetQueues next.
func NewLanes(retries *host.Retries) Lanes { return Lanes{retries: retries} }

// RTO returns the retransmission timeout, which is the control lane's.
func (l *Lanes) RTO() time.Duration {
	rtt, variation, known := l.responseTime(l.Control())
	if !known {
		return InitialRTO
	}
	return max(MinRTO, 2*rtt+4*variation+maxAckDelay)
}

// responseTime is what the timers go by: a lane's round trip, and the hosts' own lag.
func (l *Lanes) responseTime(lane int) (smoothed, variation time.Duration, known bool) {
	smoothed, variation, known = l.RTT(lane)
	return smoothed + l.lag, variation, known
}

// SmoothedRTT returns a lane's round trip, or 0 if none has been measured.
func (l *Lanes) SmoothedRTT(lane int) time.Duration {
	rtt, _, _ := l.RTT(lane)
	return rtt
}

// StartTimer makes sure that a lane's timer runs. Delayable says that the peer may delay the Ack of its last packet.
func (l *Lanes) StartTimer(now time.Duration, lane int, delayable bool) {
	bit := Set(1) << lane
	l.delayable &^= bit
	if delayable {
		l.delayable |= bit
	}
	if l.waiting == 0 && l.timeouts == 0 {
		l.askedAt = now
	}
	if !l.waiting.Has(lane) {
		l.waiting, l.slowed = l.waiting|bit, l.slowed&^bit
		l.probes[lane], l.timers[lane] = 0, laneTimer{silentSince: now, due: host.Never}
	}
	if !l.slowed.Has(lane) {
		l.timers[lane].due = min(l.timers[lane].due, now+l.probeWait(lane))
	}
}

// Stale reports whether a newer Ack has already been taken in.
func (l *Lanes) Stale(ack *wire.Ack) bool { return int32(ack.Serial-l.ackSerial) <= 0 }

// Acknowledge takes in the Ack in p, and also returns how many more bytes the path has marked.
// An Ack that tells of anything unsent is an error, and changes nothing. The time that it waited in our
// socket is added to its Delay, so that round trips are the network's alone.
func (l *Lanes) Acknowledge(now time.Duration, p *wire.Packet, waited time.Duration) (outcome reorder.Outcome, marked int, err error) {
	lag := waited
	if p.Ack.Delay > maxAckDelay {
		lag += p.Ack.Delay // no peer chooses to wait so long
	}
	p.Ack.Delay += waited
	outcome, err = l.OnAck(now, &p.Ack)
	if err != nil {
		return outcome, 0, err
	}
	marked = max(int(int32(p.Ack.Marked-l.ackMarked)), 0)
	l.ackSerial, l.ackMarked = p.Ack.Serial, p.Ack.Marked
	if marked > 0 {
		l.markedAt = now
	}
	if delivered := Set(outcome.Advanced); delivered != 0 {
		l.proven, l.slowed, l.timeouts, l.answeredAt = l.proven|delivered, l.slowed&^delivered, 0, now
		l.lag = max(min(lag, host.MaxBackOff), l.lag-l.lag/lagDecay)
		l.latestLag, l.steadyLag = lag, min(lag, l.latestLag)
		l.answered(delivered, int(p.Level))
		l.restartTimers(now, delivered)
	}
	return outcome, marked, nil
}

func (l *Lanes) restartTimers(now time.Duration, lanes Set) {
	for lane := range lanes.All() {
		l.probes[lane] = 0
		if l.Waiting(lane) {
			l.timers[lane] = laneTimer{silentSince: now, due: now + l.probeWait(lane)}
		} else {
			l.waiting &^= 1 << lane
		}
	}
}

// Hold says that a full socket has refused packets of these lanes. The peer cannot answer what has not left.
func (l *Lanes) Hold(lanes Set) { l.held |= lanes }

// Held reports whether a lane must send nothing, which would overtake its held packets.
func (l *Lanes) Held(lane int) bool { return l.held.Has(lane) }

// AnyHeld reports whether some lane is.
func (l *Lanes) AnyHeld() bool { return l.held != 0 }

// Release says that the lanes' held packets have left. Their silence begins now, unless earlier packets have already gone unanswered.
func (l *Lanes) Release(now time.Duration, lanes Set) {
	l.held &^= lanes
	for lane := range lanes.All() {
		timer := &l.timers[lane]
		timer.due = max(timer.due, now+l.probeWait(lane))
		if l.probes[lane] == 0 {
			timer.silentSince = now
		}
	}
}

// WaitingBelow reports whether any lane worse than this one has something in flight.
func (l *Lanes) WaitingBelow(lane int) bool { return l.waiting>>(lane+1) != 0 }

// Asking reports whether something in the control lane is asking the peer for an answer, or is about to.
func (l *Lanes) Asking() bool { return (l.waiting | l.wanted).Has(l.Control()) }

// Silent reports whether lane after lane has timed out, with nothing acknowledged in between.
func (l *Lanes) Silent() bool { return l.timeouts >= 3 }

// Stop forgets all that is in flight, because the peer wants no more.
func (l *Lanes) Stop() {
	l.Forget()
	l.waiting = 0
}

// QuickestRTT returns the least of the lanes' round trips.
func (l *Lanes) QuickestRTT() time.Duration {
	quickest := host.Never
	for lane := range wire.Lanes {
		quickest = min(quickest, l.SmoothedRTT(lane))
	}
	return quickest
}
