// Package recovery is how a connection learns what has arrived: the receiver's Acks, and the
// sender's probes, timeouts and avoidance of lanes that the network drops.
package recovery

import (
	"time"

	"github.com/qclimb/qclimb/internal/transport/protocol/host"
	"github.com/qclimb/qclimb/internal/transport/wire"
)

const (
	// AckDelay is how long an Ack waits for a reply to ride on. The driver's timer may add as much again.
	AckDelay    = time.Millisecond
	maxAckDelay = 2 * AckDelay
	// ackEvery is how many bytes are acknowledged at once even if the sender does not ask.
	ackEvery = 256 << 10
	// After maxJumps gaps have opened or closed, what is new may not fit the ranges of one Ack.
	maxJumps = wire.MaxRanges / 2

	noLevel = wire.Lanes
)

// Acker decides when an Ack is sent, and at which level.
type Acker struct {
	delayedUntil time.Duration // or Never, if no Ack is waiting for a ride
	arrivedAt    time.Duration // of the latest numbered packet
	due          bool          // an Ack must go now
	restarted    bool          // its delay has been
	wasMarked    bool          // the latest data had a CE mark
	bestLevel    uint8         // that the peer has asked for since the latest Ack
	lastLevel    uint8         // that it asked for last

	bytes, jumps   int // since the latest Ack
	serial, marked uint32
}

// NewAcker returns one that owes nothing.
func NewAcker() Acker { return Acker{delayedUntil: host.Never, bestLevel: noLevel} }

// OnNumbered notes a Data packet or a Probe, which is owed an Ack. However long it waited in the socket, the
// application gets the whole delay in which to reply, or a busy host would send more packets just as it can least afford them.
func (a *Acker) OnNumbered(now, waited time.Duration, p *wire.Packet, marked bool) {
	a.arrivedAt, a.delayedUntil = now-waited, min(a.delayedUntil, now+AckDelay)
	a.lastLevel, a.bestLevel = p.ReplyLevel, min(a.bestLevel, p.ReplyLevel)
	if marked {
		a.marked += uint32(max(len(p.Payload), 1))
	}
}

// OnKept follows OnNumbered for data that the stream has kept. It jumped if it opened or closed a gap.
func (a *Acker) OnKept(p *wire.Packet, marked, jumped bool) {
	if jumped {
		a.jumps++
	}
	a.bytes += len(p.Payload)
	a.due = a.due || marked && !a.wasMarked || jumped || p.Has(wire.AckNow|wire.Fin) || a.bytes >= ackEvery
	a.wasMarked = marked
}

// Owe has an Ack go with the next packet that can carry it, or after the usual delay.
func (a *Acker) Owe(now time.Duration) { a.delayedUntil = min(a.delayedUntil, now+AckDelay) }

// Restart has the delay of an Ack that is owed begin now. That works once, or a steady reader would put it off for ever.
func (a *Acker) Restart(now time.Duration) {
	if a.delayedUntil != host.Never && !a.restarted {
		a.delayedUntil, a.restarted = now+AckDelay, true
	}
}

// Hurry makes an Ack due now.
func (a *Acker) Hurry() { a.due = true }

// Due reports whether an Ack must go now, alone if need be.
func (a *Acker) Due() bool { return a.due }

// Owed reports whether a packet that leaves now should carry an Ack.
func (a *Acker) Owed() bool { return a.due || a.delayedUntil != host.Never }

// Overdue reports whether the Ack should go before more packets are taken in.
func (a *Acker) Overdue() bool { return a.jumps >= maxJumps }

// Deadline returns when a delayed Ack falls due.
func (a *Acker) Deadline() time.Duration {
	if a.due {
		return host.Never
	}
	return a.delayedUntil
}

// Level returns the level at which the peer wants the Ack.
func (a *Acker) Level() int {
	if a.bestLevel == noLevel {
		return int(a.lastLevel)
	}
	return int(a.bestLevel)
}

// Settle fills in its part of an Ack that is about to leave, after which nothing is owed.
func (a *Acker) Settle(now time.Duration, ack *wire.Ack) {
	a.serial++
	ack.Serial, ack.Delay, ack.Marked = a.serial, now-a.arrivedAt, a.marked
	a.delayedUntil, a.due, a.restarted, a.bytes, a.jumps, a.bestLevel = host.Never, false, false, 0, 0, noLevel
}
