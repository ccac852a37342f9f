package protocol

import (
	"time"

	"github.com/qclimb/qclimb/internal/transport/pdq"
	"github.com/qclimb/qclimb/internal/transport/protocol/mux"
	"github.com/qclimb/qclimb/internal/transport/protocol/stream"
)

// A multiplexed connection looks for streams that are too late at most every reviewEvery, unless it knows of one.
const reviewEvery = time.Millisecond

// schedule is the sending side of flows with deadlines.
type schedule struct {
	*pdq.Sender
	own pdq.Flows // those of the one stream

	// These are for a multiplexed connection.
	governed   *mux.Stream   // whose flows the Sender has in place of own, or nil
	hopelessAt time.Duration // when some stream must be given up, or all must be looked at again
	reviewedAt time.Duration // when they last were
}

func (c *Conn) useSchedule() *schedule {
	if c.schedule == nil {
		c.schedule = &schedule{hopelessAt: Never}
		c.schedule.Sender = pdq.NewSender(&c.settings.Retries, &c.schedule.own)
	}
	return c.schedule
}

// scheduleState is that of the stream which is being governed.
func (c *Conn) scheduleState(now time.Duration) *pdq.State {
	if s := c.schedule.governed; s != nil {
		return c.stateOf(now, &s.Stream)
	}
	return c.stateOf(now, &c.stream)
}

func (c *Conn) stateOf(now time.Duration, s *stream.Stream) *pdq.State {
	return &pdq.State{
		Now: now, Offsets: s.Send.Offsets(), InFlight: c.lanes.InFlight(), Window: c.congestion.Window(), Datagram: c.mtu.Datagram(),
		ControlRTT: c.lanes.SmoothedRTT(c.lanes.Control()), QuickestRTT: c.lanes.QuickestRTT(), Aging: c.Rules().Aging,
	}
}

// terminateLate gives up the streams whose flows cannot meet their deadlines, if it is time to look. It reports whether it was.
func (c *Conn) terminateLate(now time.Duration) (looked bool) {
	k := c.schedule
	if len(c.mux.Scheduled()) > 0 {
		k.hopelessAt = min(k.hopelessAt, k.reviewedAt+reviewEvery)
	}
	if s := k.governed; s != nil && s.Scheduled() != nil && !s.Ended() {
		k.hopelessAt = min(k.hopelessAt, k.HopelessAt(c.scheduleState(now), s.Scheduled()))
	}
	if now < k.hopelessAt {
		return false
	}
	k.hopelessAt, k.reviewedAt = Never, now
	for _, s := range c.mux.Scheduled() {
		switch at := k.HopelessAt(c.stateOf(now, &s.Stream), s.Scheduled()); {
		case s.Send.Stopped() != nil:
		case now >= at:
			c.mux.Terminate(s)
		default:
			k.hopelessAt = min(k.hopelessAt, at)
		}
	}
	return true
}

// governStreams has the most critical of the streams' scheduled flows ask for a rate.
func (c *Conn) governStreams(now time.Duration) {
	k := c.schedule
	if k == nil {
		return
	}
	inForce := k.Scheduling()
	switch best := c.mux.Govern(inForce, c.terminateLate(now)); {
	case best != nil:
		k.governed = best
		k.Govern(c.stateOf(now, &best.Stream), best.Scheduled())
	case k.governed != nil && k.governed.Scheduled() == nil: // otherwise its writer has only paused, and it keeps its rate
		k.governed = nil
		k.Govern(c.stateOf(now, &c.stream), &k.own)
	}
	if k.Scheduling() != inForce { // a new flow has found it time to look for a scheduler again
		c.mux.Govern(!inForce, false)
	}
}

// planSchedule follows each round of sending.
func (c *Conn) planSchedule(now time.Duration) {
	if c.schedule == nil {
		return
	}
	switch probe, hopeless := c.schedule.Plan(c.scheduleState(now), !c.state.delivering()); {
	case hopeless && c.mux != nil:
		c.schedule.hopelessAt = now
	case hopeless:
		c.terminate(now)
	case probe:
		c.lanes.ProbeControlNow()
	}
}
