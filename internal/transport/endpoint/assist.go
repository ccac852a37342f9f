package endpoint

import (
	"runtime"
	"sync/atomic"
	"time"

	"github.com/qclimb/qclimb/internal/transport/udpio"
)

// The kernel does TCP's work however busy a process is. Ours is done by goroutines, which in a busy process wait behind all
// others while the socket overflows. So whichever of them has a processor does that work, and keeps the processor while Acks are near.
const (
	// A socket that has not been read for overdue is read by the next caller.
	overdue = 2 * time.Millisecond
	// Timers that are late by longTurn show that many goroutines are waiting for a processor.
	longTurn = 10 * time.Millisecond
	// After a packet has waited for lateWake, a sender may stay on its processor for as long again, up to Go's longest time slice.
	lateWake, longestStay = 4 * time.Millisecond, 20 * time.Millisecond
	// It does so only if a wake-up costs as much as stayRTTs round trips, and waits two of them and ackTime for each Ack.
	stayRTTs, ackTime = 4, time.Millisecond
	// Such waiting takes at most 1/stayShare of the host's time. A wait in vain counts vainCost times.
	stayShare, vainCost = 4, 8
)

// lateness is how a shard's socket is faring with the scheduler.
type lateness struct {
	readAt       sharedDuration
	crowdedUntil sharedDuration // many goroutines are waiting for a processor
	wokeLate     sharedDuration // how long a packet has lately waited
	lateUntil    sharedDuration // until when that is remembered
	staying      atomic.Bool
}

// sharedDuration needs no lock.
type sharedDuration struct{ ns atomic.Int64 }

func (d *sharedDuration) get() time.Duration  { return time.Duration(d.ns.Load()) }
func (d *sharedDuration) set(t time.Duration) { d.ns.Store(int64(t)) }

// onBatch notes a read whose first train is this one.
func (l *lateness) onBatch(now time.Duration, first *udpio.Incoming) {
	l.readAt.set(now)
	if first.Waited >= lateWake {
		l.wokeLate.set(first.Waited)
		l.lateUntil.set(now + min(first.Waited, longestStay))
	}
}

// assist does the work that is overdue. The caller holds no lock. A dialled socket concerns nobody else, and is read when its timer fires.
func (s *shard) assist(now time.Duration) {
	h := s.config.Host
	late := h.Late(now)
	if late >= longTurn {
		s.lateness.crowdedUntil.set(now + late)
		s.config.Budget.OnLate(now, late)
	}
	if s.table != nil {
		s.readIfOverdue(now)
	}
	if late > 0 {
		h.Assist(now)
	}
}

func (s *shard) readIfOverdue(now time.Duration) {
	if l := &s.lateness; now-l.readAt.get() >= overdue {
		l.readAt.set(now)
		s.socket.Assist(0)
	}
}

// yieldIfCrowded follows a reader's sleep. Go runs a goroutine that another has woken ahead of those that have long
// been waiting, so the clients that were answered last would be answered again, for ever.
func (c *Conn) yieldIfCrowded(now time.Duration) (after time.Duration) {
	if now >= c.shard.lateness.crowdedUntil.get() {
		return now
	}
	c.mu.Unlock()
	runtime.Gosched()
	c.mu.Lock()
	return c.shard.now()
}

// ackWait returns how long it is worth waiting on the processor for the connection's next Ack, or 0.
func (c *Conn) ackWait() time.Duration {
	l := &c.shard.lateness
	if !c.events.AckClocked || l.lateUntil.get() == 0 {
		return 0
	}
	now := c.shard.now()
	if now >= l.lateUntil.get() || !c.shard.config.Host.staying.allows(now, stayShare*longestStay) {
		return 0
	}
	if rtt := c.core.RTT(); stayRTTs*rtt <= l.wokeLate.get() {
		return min(2*rtt+ackTime, longestStay)
	}
	return 0
}

// stay sends a backlog round trip after round trip, where each would otherwise cost a wait for a processor.
// Go runs a new goroutine as soon as its maker blocks.
func (c *Conn) stay() {
	s := c.shard
	defer s.lateness.staying.Store(false)
	for found := true; found; {
		c.mu.Lock()
		wait := c.ackWait()
		c.mu.Unlock()
		if wait == 0 {
			return
		}
		began := s.now()
		found = s.socket.Assist(wait)
		cost := min(s.now()-began, wait)
		if !found {
			cost *= vainCost
		}
		s.config.Host.staying.charge(began, stayShare*cost, time.Second)
	}
}
