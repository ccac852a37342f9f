package protocol

import (
	"time"

	"github.com/qclimb/qclimb/internal/transport/protocol/host"
	"github.com/qclimb/qclimb/internal/transport/protocol/mux"
	"github.com/qclimb/qclimb/internal/transport/protocol/stream"
	"github.com/qclimb/qclimb/internal/transport/wire"
	"github.com/qclimb/qclimb/reorder"
)

// transmitFrames is transmitData for a multiplexed connection.
func (c *Conn) transmitFrames(now time.Duration, b *Batch, worst int) (next int, cause stream.Cause) {
	var beganInSecond *mux.Stream
	for {
		r, room := c.nextFrames(now, worst, &beganInSecond)
		c.persistIfHeld(now, room)
		switch {
		case room <= 0:
			return Idle, c.obstacle(&r)
		case r.rank > worst || b.room(c.mtu.Datagram()) == 0:
			return r.rank, outOfTurn(&r, worst)
		}
		c.transmitFramed(now, b, &r, room)
		c.explore(now, b)
		if r.stream != nil && r.stream.Scheduled() != nil {
			c.governStreams(now)
		}
	}
}

// nextFrames returns what should go next, and how much of it may: frames without bytes, retransmissions, and then the streams' bytes.
// The first may say why the peer's retransmissions are refused, and the second holds up no stream that has room.
func (c *Conn) nextFrames(now time.Duration, worst int, beganInSecond **mux.Stream) (r run, room int) {
	at, control := c.offsets(), c.lanes.Control()
	hasOffsets := at.Sent+batchBytes <= at.Limit
	if hasOffsets && c.mux.ControlDue() && c.mux.ControlRoom() > 0 && !c.lanes.Held(control) {
		// Bytes may go with them, so that a stream opens or closes in one packet.
		r, room = c.nextBytes(now, worst, beganInSecond)
		if room <= 0 || r.lane != control || r.rank > worst || r.paced {
			return run{lane: control, express: true}, 1
		}
		return r, room
	}
	if lost, found := c.lanes.NextRepair(); found && !c.lanes.Held(control) {
		r = run{Range: lost, lane: control, repair: true}
		room = c.room(now, &r, worst)
		if room > 0 || !c.lanes.Waiting(control) && c.lanes.WaitingBelow(control) {
			return r, max(room, 1)
		}
	}
	if !hasOffsets || c.mux.ControlDue() {
		return r, 0
	}
	return c.nextBytes(now, worst, beganInSecond)
}

func (c *Conn) nextBytes(now time.Duration, worst int, beganInSecond **mux.Stream) (r run, room int) {
	s := c.mux.Best()
	if s == nil || s.Bulk() {
		r, room = c.nextScheduled(now, worst)
		if room > 0 {
			return r, room
		}
	}
	for ; s != nil; s = c.mux.Best() {
		r = c.runOf(s)
		if !c.tooFarAhead(&s.Stream, &r) || r.part.Start < s.Send.Offsets().Sent {
			break
		}
		c.mux.Park(s)
	}
	if s == nil {
		return r, 0
	}
	// As in transmitData, a flow that begins in the second lane does not climb in that same flight.
	if r.first && r.lane == 1 {
		*beganInSecond = s
	} else if s == *beganInSecond && !r.first {
		r.lane = max(r.lane, 1)
	}
	room = c.streamRoom(now, &r, worst)
	if room <= 0 && !s.Bulk() {
		if scheduled, room := c.nextScheduled(now, worst); room > 0 {
			return scheduled, room
		}
	}
	if room > 0 && !r.express {
		return c.giveSpareTurn(r, room, worst)
	}
	return r, room
}

// giveSpareTurn replaces a run with that of the stream which has waited longest, when that is due.
func (c *Conn) giveSpareTurn(r run, room, worst int) (run, int) {
	if s := c.mux.TakeSpare(); s != nil {
		if spare := c.runOf(s); spare.rank <= worst && !c.lanes.Held(spare.lane) {
			return spare, min(room, mux.SpareTurn)
		}
	}
	return r, room
}

// nextScheduled returns the run of the flow to which PDQ's schedulers have given a rate.
func (c *Conn) nextScheduled(now time.Duration, worst int) (r run, room int) {
	s := c.mux.Governed()
	if s == nil || s != c.schedule.governed {
		return r, 0
	}
	part, _ := s.Sendable()
	r = c.runOfPart(s, part, false)
	_, r.paced = c.schedule.Admit(c.scheduleState(now), &r.part, false)
	if !r.paced || c.lanes.Held(r.lane) {
		return r, 0
	}
	return r, c.room(now, &r, worst)
}

// runOf returns the next run of a stream that is in the queue.
func (c *Conn) runOf(s *mux.Stream) run {
	part, again := c.mux.Unscheduled(s)
	return c.runOfPart(s, part, again)
}

func (c *Conn) runOfPart(s *mux.Stream, part wire.Range, again bool) run {
	at, sent := s.Send.Offsets(), c.offsets().Sent
	r := run{stream: s, part: part, lane: c.lanes.Control(), holds: part.End - part.Start, passesBulk: !s.Bulk() && c.mux.HasBulk()}
	r.Range = wire.Range{Start: sent, End: sent + r.holds}
	r.headers = min(c.mux.Headers(), wire.BytesOverhead*c.lanes.InFlight())
	if !again && part.Start < at.Written {
		s.Flows.SetRules(c.Rules())
		r.lane, r.rank, r.holds = s.Flows.Level()
		r.lane, r.first = c.lanes.Usable(r.lane), s.Flows.AtStart()
	}
	r.overtaken = int(min(int64(c.mux.Below(r.lane)), max(int64(c.lanes.InFlight())-(at.Sent-at.Acked), 0)))
	return r
}

// streamRoom is room, but a stream does not wait for bounds that only worse ones have filled. A small flow goes express, as it would
// on a connection of its own. A larger one sends a packet past those in worse lanes, and its arrival brings credit for the rest.
func (c *Conn) streamRoom(now time.Duration, r *run, worst int) int {
	if c.lanes.Held(r.lane) {
		return 0
	}
	room := c.room(now, r, worst)
	switch s := r.stream; {
	case room > 0:
	case r.passesBulk || !s.Bulk() && r.part.Start == s.Send.Offsets().Written:
		r.express, room = true, c.expressRoom()
	case r.overtaken > 0 && r.overtaken == c.lanes.InFlight():
		r.express, room = true, 1
	}
	return room
}

// passesPacer reports whether a run that has just been sent would have gone whatever the pacer said.
// It is not charged, or a steady flow of its like would keep bulk waiting on their debt.
func (c *Conn) passesPacer(r *run) bool {
	return r.express || r.paced || r.passesBulk && c.lanes.InFlight()-c.mux.BulkOnItsWay() <= host.InitialWindow
}

func (c *Conn) expressRoom() int {
	return min(host.InitialWindow, max(c.congestion.Window(), 1)) - c.mux.Express()
}

// leadStream is lead, for a multiplexed connection.
func (c *Conn) leadStream() lead {
	s, left := c.mux.Lead(c.expressRoom())
	if s == nil {
		return lead{}
	}
	return lead{left: left, bounds: s.Flows.Bounds(), overtaken: c.runOf(s).overtaken}
}

// transmitFramed sends one packet of frames, or equal ones of a single stream until they cover about so many bytes.
func (c *Conn) transmitFramed(now time.Duration, b *Batch, r *run, bytes int) {
	if r.stream != nil {
		c.mux.Serve(r.stream)
		if r.stream.Bulk() && c.sendingBulk() {
			c.bulk.lane = r.lane
		}
	}
	p := c.dataPacket(now, b, r)
	header, class := b.headerSize(p), mux.Class{Lane: uint8(r.lane), Express: r.express}
	space, size := c.mtu.Datagram()-header, 0
	burst := reorder.Burst{Offset: c.offsets().Sent, Packets: 1, Repair: r.repair}
	switch full, payload := c.fullPackets(b, r, p, space, bytes), space-wire.BytesOverhead; {
	case r.repair:
		burst.Offset = r.Start
		burst.Payload, size = c.mux.Fit(r.Range, space)
	case full > 0:
		c.mux.Take(now, r.stream, r.part, full*payload, class)
		burst.Packets, burst.Payload, size = full, payload, space
	default:
		size = c.gather(now, r, space, class)
		burst.Payload = int(c.offsets().Sent - burst.Offset)
	}
	if space-size <= wire.BytesOverhead {
		size = space // so that it can join a train
	}
	burst.Size = header + size
	sent := int64(0)
	if r.stream != nil {
		sent = r.stream.Send.Offsets().Sent
	}
	c.sendBurst(now, b, r, p, &burst, size, sent)
}

// fullPackets returns how many packets like p a run can fill by itself, and leave something over for the stream's end to go with.
func (c *Conn) fullPackets(b *Batch, r *run, p *wire.Packet, space, bytes int) int {
	if r.stream == nil || c.mux.ControlDue() || p.Has(wire.HasAck) || p.Demand() != nil {
		return 0
	}
	payload, length := int64(space-wire.BytesOverhead), min(r.part.End, r.stream.Send.Offsets().Written)-r.part.Start
	// The gate counts in packets without frames, and a burst that passed its bound by one would overdraw the credit.
	allowed := (min(int64(bytes), r.holds) + int64(c.mtu.Payload()) - 1) / int64(c.mtu.Payload())
	return int(min(int64(b.room(c.mtu.Datagram())), (length-1)/payload, allowed))
}

// gather fills one packet: with the frames that have no bytes, a run, and what other streams have for the same lane. It returns their size.
func (c *Conn) gather(now time.Duration, r *run, space int, class mux.Class) (size int) {
	size = c.mux.TakeControl(space, class.Lane)
	takesBulk := r.stream != nil && r.stream.Bulk() && !r.express
	for next := *r; next.stream != nil && space-size > wire.BytesOverhead; {
		size += wire.BytesOverhead + c.mux.Take(now, next.stream, next.part, space-size-wire.BytesOverhead, class)
		s := c.mux.Best()
		if s == nil || r.paced || s.Bulk() && !takesBulk || space-size <= wire.BytesOverhead {
			break
		}
		next = c.runOf(s)
		if next.lane != r.lane {
			break
		}
	}
	return size
}

// aging is the policy's. But a starved lane may not hold a multiplexed connection's offsets back until they run out.
func (c *Conn) aging() time.Duration {
	if at := c.offsets(); c.mux != nil && at.Sent-at.Acked-int64(c.lanes.InFlight()) > wire.ConnectionWindow/4 {
		return 1
	}
	return c.Rules().Aging
}

// age lifts the flow that has been kept waiting.
func (c *Conn) age() {
	switch {
	case c.mux == nil:
		c.stream.Flows.Age()
	case c.Rules().Aging > 0:
		c.mux.Age()
	}
}
