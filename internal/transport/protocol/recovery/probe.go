package recovery

import (
	"math/bits"
	"time"

	"github.com/qclimb/qclimb/internal/transport/protocol/host"
	"github.com/qclimb/qclimb/reorder"
)

// A silent lane is sent probes, as in RACK-TLP (RFC 8985). A probe queues behind the lane's data, so
// its Ack exposes a lost tail, while a lane that is merely starved causes no retransmission.
const (
	minProbeWait = time.Millisecond
	// A timeout needs unanswered probes as well as time, so that a pause of our own process causes none.
	probesBeforeTimeout = 2
	// Probes in a starved lane pile up in the switch. So after the first few, only one in so many is sent.
	eagerProbes, sparseProbes = 8, 8

	// A lane below the control lane may be silent because it is starved. It gets this long, with no
	// sign of congestion, before it is taken for dropped; longer if it has ever delivered.
	newLaneTimeout, provenLaneTimeout = 250 * time.Millisecond, 2 * time.Second
	// While the path reports congestion it gets congestedTimeouts times as long.
	congestedTimeouts = 8
	checksPerTimeout  = 16
)

// ProbeControl makes sure that something in the control lane is asking for an answer.
func (l *Lanes) ProbeControl() { l.wanted |= 1 << l.Control() &^ l.waiting }

// ProbeControlNow sends a probe in the control lane, whatever is in flight there.
func (l *Lanes) ProbeControlNow() { l.wanted |= 1 << l.Control() }

// ProbeWaiting sends a probe in every lane that has something in flight.
func (l *Lanes) ProbeWaiting() { l.wanted |= l.waiting }

// ProbeAfresh probes the control lane, and forgets how far it has backed off.
func (l *Lanes) ProbeAfresh() {
	l.timeouts = 0
	l.waiting &^= 1 << l.Control()
	l.ProbeControl()
}

// KeepAlive probes the control lane. If the connection is idle nothing waits for the answer, so the first retry is a slow one.
func (l *Lanes) KeepAlive(now time.Duration, idle bool) {
	l.ProbeControl()
	if control := l.Control(); idle && l.waiting == 0 {
		l.StartTimer(now, control, false)
		l.slowed |= 1 << control
		l.timers[control].due = now + min(host.SlowRetry, l.retries.PeerTimeout/16)
	}
}

// NextProbe returns the best lane that is owed a probe and can send one.
func (l *Lanes) NextProbe() (lane int, found bool) {
	ready := l.wanted &^ l.held
	return bits.TrailingZeros8(uint8(ready)), ready != 0
}

// SendProbe returns the number for a lane's probe. One in an avoided lane is a trial, which nothing waits for.
func (l *Lanes) SendProbe(now time.Duration, lane int, delayable bool) (number uint32, trial bool) {
	l.wanted &^= 1 << lane
	if l.avoided.Has(lane) {
		return l.Sent(now, lane, reorder.Burst{}), true
	}
	number, l.probedAt = l.Sent(now, lane, reorder.Burst{Packets: 1}), now
	l.StartTimer(now, lane, delayable)
	return number, false
}

// AnsweredProbe returns when the latest probe was sent, if that and all else has been answered, and otherwise 0.
func (l *Lanes) AnsweredProbe() time.Duration {
	if l.waiting != 0 {
		return 0
	}
	return l.probedAt
}

// OverdueAt returns when all that is in flight would have been answered by a peer that is not busy, or Never if there is nothing.
func (l *Lanes) OverdueAt() time.Duration {
	asking := l.waiting &^ l.held
	if asking == 0 {
		return host.Never
	}
	rtt, variation, known := l.RTT(bits.Len8(uint8(asking)) - 1)
	if !known {
		rtt = InitialRTO
	}
	return max(l.askedAt, l.answeredAt, l.probedAt) + max(rtt+max(4*variation, rtt/4), minProbeWait) + maxAckDelay
}

// SteadyLag returns how long busy hosts have kept both of the latest answers waiting.
func (l *Lanes) SteadyLag() time.Duration { return min(l.steadyLag, host.MaxBackOff) }

// probeWait is how long a lane may be silent before its next probe.
func (l *Lanes) probeWait(lane int) time.Duration {
	rtt, variation, _ := l.responseTime(lane)
	wait := max(rtt+max(4*variation, rtt/4), minProbeWait)
	if wait > MinRTO {
		wait = min(wait, l.RTO(), host.MaxBackOff) // a probe is cheap, so past starvation need not slow the next repair
	}
	if l.probes[lane] == 0 && l.delayable.Has(lane) {
		wait += maxAckDelay
	}
	if l.probes[lane]+l.timeouts == 0 {
		return wait
	}
	wait = l.retries.BackOff(wait, int(l.probes[lane])+int(l.timeouts))
	if lane != l.Control() && l.timeouts == 0 {
		wait = min(wait, l.starvedTimeout(lane)/checksPerTimeout)
	}
	return wait
}

func (l *Lanes) starvedTimeout(lane int) time.Duration {
	if l.proven.Has(lane) {
		return max(provenLaneTimeout, 8*l.RTO())
	}
	return max(newLaneTimeout, 4*l.RTO())
}

// ProbeDeadline returns when OnProbeTimer must be called.
func (l *Lanes) ProbeDeadline() time.Duration {
	deadline := host.Never
	for lane := range (l.waiting &^ l.held).All() {
		deadline = min(deadline, l.timers[lane].due)
	}
	return deadline
}

// OnProbeTimer probes the lanes that have been silent for too long, or gives up what they hold, to be
// sent again. It tells gaveUp of each such lane, which has either timed out or waited for the policy's aging.
func (l *Lanes) OnProbeTimer(now time.Duration, id uint64, aging time.Duration, gaveUp func(lost reorder.Outcome, aged bool)) {
	for lane := range (l.waiting &^ l.held).All() {
		timer := &l.timers[lane]
		if now < timer.due {
			continue
		}
		allowed := l.slowed.Has(lane) || l.retries.Budget.Spend(now)
		l.slowed &^= 1 << lane
		switch {
		case !allowed:
			l.slowed |= 1 << lane
			timer.due = now + l.retries.Slow(l.RTO(), now-min(timer.silentSince, max(l.askedAt, l.answeredAt)), id)
		case l.timedOut(now, lane):
			gaveUp(l.Abandon(now, lane), false)
			l.timeOut(now, lane)
		case aging > 0 && lane != l.Control() && now-timer.silentSince >= aging && l.answeredAt > timer.silentSince:
			gaveUp(l.Abandon(now, lane), true)
			l.waiting &^= 1 << lane
		default:
			l.probe(now, lane)
		}
	}
}

func (l *Lanes) timedOut(now time.Duration, lane int) bool {
	since := l.timers[lane].silentSince
	switch {
	case l.probes[lane] < probesBeforeTimeout:
		return false
	case lane == l.Control():
		return now-since >= l.RTO()
	}
	// The lane is to blame only if others answer. Congestion explains its silence, but
	// not for ever: a class may be dropped on a busy port too.
	timeout := l.starvedTimeout(lane)
	return l.answeredAt > since && (now-max(since, l.markedAt) >= timeout || now-since >= congestedTimeouts*timeout)
}

func (l *Lanes) probe(now time.Duration, lane int) {
	count := l.probes[lane] + 1
	if count == host.MaxDoublings+sparseProbes {
		count = host.MaxDoublings
	}
	l.probes[lane] = count
	l.timers[lane].due = now + l.probeWait(lane)
	if lane == l.Control() || count <= eagerProbes || count%sparseProbes == 0 {
		l.wanted |= 1 << lane
	}
	if count > probesBeforeTimeout {
		l.ProbeControl() // which tells whether the peer lives, and whether the path is congested
	}
}

func (l *Lanes) timeOut(now time.Duration, lane int) {
	control := l.Control()
	l.waiting &^= 1 << lane
	l.wanted &^= 1 << lane
	l.timeouts = min(l.timeouts+1, host.MaxDoublings)
	l.avoid(now, lane)
	if l.Control() != control {
		// Its silence so far may be the fault of the old control lane, which carried its Acks.
		l.waiting &^= 1 << l.Control()
	}
	l.ProbeControl()
}
