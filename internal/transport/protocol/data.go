package protocol

import (
	"math"
	"time"

	"github.com/qclimb/qclimb/internal/transport/protocol/host"
	"github.com/qclimb/qclimb/internal/transport/protocol/mux"
	"github.com/qclimb/qclimb/internal/transport/protocol/recovery"
	"github.com/qclimb/qclimb/internal/transport/protocol/stream"
	"github.com/qclimb/qclimb/internal/transport/wire"
	"github.com/qclimb/qclimb/reorder"
)

const (
	// minOvertaking is how far a flow may always run ahead of its packets in a worse lane.
	minOvertaking = 64 << 10
	// A connection looks for a larger MTU once it has sent searchAfter bytes. A shorter one would gain nothing.
	searchAfter = 32 << 10
)

// run is a part of the stream to be sent in one lane.
type run struct {
	wire.Range       // what flow control allows; the stream's end may be its last offset
	holds      int64 // for how many bytes the lane is sure to be the right one
	lane       int
	rank       int  // its level in the host's own queues
	repair     bool // it was sent before
	paced      bool // a scheduler has granted it a rate
	first      bool // it begins a flow

	refusedBy stream.Cause // if it is given no room; none means a window

	// These are for a multiplexed connection, whose Range is of its own offsets.
	stream     *mux.Stream // nil for a repair, and for frames without bytes
	part       wire.Range  // of that stream
	overtaken  int         // other streams' bytes in worse lanes, which do not fill its windows
	headers    int         // of the frames in flight, which count against the controller's
	express    bool        // it passes the bounds that other streams have filled
	passesBulk bool        // its stream's flow is small, and has large ones beside it
}

// nextRun returns what should go next: retransmissions first, in the control lane, then new data.
func (c *Conn) nextRun() (r run, found bool) {
	r.lane = c.lanes.Control()
	r.Range, r.repair = c.lanes.NextRepair()
	if !r.repair {
		r.Range = c.stream.Send.Unsent()
	}
	if r.Start >= r.End || !c.state.delivering() {
		return run{}, false
	}
	r.holds = r.End - r.Start
	if at := c.stream.Send.Offsets(); r.Start < at.Written {
		if !r.repair {
			r.lane, r.rank, r.holds = c.stream.Flows.Level()
			r.lane, r.first = c.lanes.Usable(r.lane), c.stream.Flows.AtStart()
		}
		if at.Limit < at.Written {
			r.End = max(min(r.End, at.Limit), r.Start)
		}
	}
	return r, true
}

// transmitData sends runs until something holds the stream back, and returns what Transmit does, and the cause.
func (c *Conn) transmitData(now time.Duration, b *Batch, worst int) (next int, cause stream.Cause) {
	for beganInSecond := false; ; {
		r, found := c.nextRun()
		// A flow that begins in the second lane does not climb in that same flight. Its first
		// packet would still arrive last, and the others would delay the smallest flows.
		if r.first {
			beganInSecond = r.lane == 1
		} else if beganInSecond && !r.repair {
			r.lane = max(r.lane, 1)
		}
		if found && r.Start == r.End {
			c.liveness.onWindowShut()
			c.persist.start(now, c.lanes.RTO(), &c.settings.Retries)
			return Idle, stream.Reader
		}
		room := 0
		if found && !c.lanes.Held(r.lane) && !c.tooFarAhead(&c.stream, &r) {
			room = c.room(now, &r, worst)
		}
		c.persistIfHeld(now, room)
		switch {
		case !found:
			return Idle, stream.Flowing
		case room <= 0:
			return Idle, c.obstacle(&r)
		case r.rank > worst || b.room(c.mtu.Datagram()) == 0:
			return r.rank, outOfTurn(&r, worst)
		}
		c.transmitBurst(now, b, &r, int(min(int64(room), r.holds)))
		c.explore(now, b)
	}
}

// persistIfHeld keeps asking while the hosts leave no room.
func (c *Conn) persistIfHeld(now time.Duration, room int) {
	if room <= 0 && c.heldByHosts() {
		c.persist.start(now, c.turnWait(), &c.settings.Retries)
	} else {
		c.persist.stop()
	}
}

// tooFarAhead reports whether a flow that has climbed must wait for the packets that it
// left in a worse lane. Otherwise it would starve them itself, and its reader with them.
func (c *Conn) tooFarAhead(s *stream.Stream, r *run) bool {
	at := s.Send.Offsets()
	return !r.repair && c.lanes.WaitingBelow(r.lane) && at.Sent-at.Acked >= int64(max(2*c.congestion.Window(), minOvertaking))
}

// room is the one gate on sending: how many bytes of a run its scheduler, the controller and the two hosts let go now.
func (c *Conn) room(now time.Duration, r *run, worst int) int {
	if c.schedule != nil && c.mux == nil {
		admitted, paced := c.schedule.Admit(c.scheduleState(now), &r.Range, r.repair)
		if !admitted {
			r.refusedBy = stream.Credit
			return 0
		}
		r.paced = paced
	}
	at := c.offsets()
	if at.Acked == at.Sent && at.Sent > 0 && r.rank <= worst {
		c.congestion.OnIdle(now - c.liveness.deliveredAt)
	}
	room := c.congestion.Room(c.lanes.InFlight()-r.overtaken+r.headers, r.repair)
	if r.Start == at.Written && c.mux == nil {
		return 1 // a bare Fin waits for nothing
	}
	windowFull := room <= 0
	if r.paced {
		room, r.refusedBy = c.schedule.Room(c.scheduleState(now), room), stream.Credit
	}
	if room <= 0 {
		c.congestion.OnLimited(now)
	}
	room = min(room, c.hostsRoom(now, r))
	if windowFull {
		r.refusedBy = stream.Window
	}
	return room
}

// transmitBurst sends equal packets from the start of r, until they cover about so many bytes.
func (c *Conn) transmitBurst(now time.Duration, b *Batch, r *run, bytes int) {
	written, most := c.stream.Send.Offsets().Written, b.room(c.mtu.Datagram())
	p := c.dataPacket(now, b, r)
	if p.Has(wire.HasAck) || p.Demand() != nil {
		most = 1
	}
	header, length := b.headerSize(p), int(min(r.End, written)-r.Start)
	payload := min(c.mtu.Datagram()-header, length)
	burst := reorder.Burst{Offset: r.Start, Packets: 1, Payload: payload, Size: header + payload, Repair: r.repair}
	if payload < length {
		burst.Packets = max(min(most, length/payload, (bytes+payload-1)/payload), 1)
	} else if r.End > written {
		p.Flags |= wire.Fin
		burst.Payload++
	}
	end := r.Start + int64(burst.Packets*burst.Payload)
	c.sendBurst(now, b, r, p, &burst, payload, end)
	if !r.repair {
		c.stream.Expectation.OnSent(now, end-r.Start)
		c.stream.Send.OnSent(end)
		c.stream.Flows.Sent(now, end)
	}
}

// sendBurst numbers a burst's packets, which begin like p and have payloads of so many bytes. They take their stream up to sent.
func (c *Conn) sendBurst(now time.Duration, b *Batch, r *run, p *wire.Packet, burst *reorder.Burst, payload int, sent int64) {
	end := burst.Offset + int64(burst.Packets*burst.Payload)
	p.Number, p.Offset, p.Span = c.lanes.Sent(now, r.lane, *burst), burst.Offset, burst.Payload
	spacing := c.ackSpacing(r, sent)
	if r.paced {
		c.schedule.Spend(burst.Packets * (burst.Size + c.mtu.Overhead()))
		state := c.scheduleState(now)
		p.SetRequest(c.schedule.Request(state, max(sent, state.Sent)))
	}
	if r.paced || r.repair {
		spacing = 0 // each Ack brings the rate up to date, or closes a hole
	}

	dscp, add := c.dscp(r.lane), (*Batch).add
	for i := range burst.Packets {
		p.Flags &^= wire.AckNow
		c.unasked += max(payload, wire.LeastCharge)
		if c.unasked >= spacing || i+1 == burst.Packets && !r.express && c.endsShare(end) {
			p.Flags, c.unasked = p.Flags|wire.AckNow, 0
		}
		if room := add(b, p, payload, dscp); c.mux != nil {
			c.mux.Encode(room, wire.Range{Start: p.Offset, End: p.Offset + int64(p.Span)})
		} else {
			c.stream.Send.ReadAt(room, p.Offset)
		}
		p.Number, p.Offset, add = p.Number+1, p.Offset+int64(p.Span), (*Batch).addNext
	}
	c.lanes.StartTimer(now, r.lane, !p.Has(wire.AckNow|wire.Fin) && (r.express || !c.sendingBulk()))
	if c.sendingBulk() {
		charge := burst.Packets * payload
		if c.mux != nil && c.passesPacer(r) {
			charge = 0
		}
		c.bulk.delay.OnSent(now, charge, c.lanes.InFlight()-r.overtaken)
	}
	c.countSent(r, uint64(burst.Packets))
}

// dataPacket begins a burst's first packet. An Ack that is owed rides on it, or goes ahead of it.
func (c *Conn) dataPacket(now time.Duration, b *Batch, r *run) *wire.Packet {
	if written := c.stream.Send.Offsets().Written; c.stream.Recv.Closed() && r.End > written && written-r.Start <= int64(c.mtu.Payload()) {
		c.acker.Hurry() // to say Closed along with Fin
	}
	if !r.repair && (c.mux == nil || r.stream != nil) {
		c.expectReply(now)
	}
	if c.acker.Owed() && (!c.ackMayRide(r.lane) || c.ackGoesAlone()) && !c.control.acksHeld {
		c.transmitAck(now, b, wire.PureAck)
	}
	p := c.packet(b, wire.Data, r.lane)
	if c.acker.Owed() && !c.control.acksHeld {
		c.attachAck(now, p)
	}
	if r.paced {
		p.SetRequest(wire.Request{}) // to take its room
	}
	if c.demandIsDue(now) {
		c.attachDemand(now, p, true)
		if r.lane < c.bulk.lane {
			p.Demand().Due = 0 // it may pass the queue that the receiver wants to measure
		}
	}
	return p
}

// ackMayRide reports whether data may carry the Ack: in the Ack's own lane, or in one that delays it no more than it could wait anyway.
func (c *Conn) ackMayRide(lane int) bool {
	if lane <= c.ackLane() || c.acker.Due() {
		return lane == c.ackLane()
	}
	return c.lanes.SmoothedRTT(lane)-c.lanes.SmoothedRTT(c.lanes.Control()) < recovery.AckDelay
}

// ackSpacing returns after how many bytes to ask for an Ack. While no window is half used there is no need,
// since each Ack costs two wake-ups. Otherwise they must come often enough that a short queue never runs dry.
func (c *Conn) ackSpacing(r *run, sent int64) int {
	const mostPackets, mostAcks = 4, 16
	s := &c.stream
	if r.stream != nil {
		s = &r.stream.Stream
	}
	at := s.Send.Offsets()
	room := int(min(int64(s.SendSize(c.congestion.Window())), at.Limit-at.Acked))
	acksPerWindow := 8
	switch sparse := min(c.window(), room) / mostAcks; {
	case c.sendingBulk() && sparse > maxTrainBytes && !c.bulk.share.Contended && !c.bulk.share.Waiting:
		return sparse // an Ack costs both hosts as much as a train
	case c.sendingBulk():
		acksPerWindow, room = 4, min(room, 2*c.lanes.InFlight()) // its window allows for the bursts
	case 2*c.lanes.InFlight() <= c.window() && 2*int(sent-at.Acked) <= room:
		c.unasked = 0
		return math.MaxInt
	}
	return min(min(c.window(), room)/acksPerWindow, mostPackets*c.mtu.Payload())
}

// endsShare reports whether a bulk flow must stop at an offset. A delayed Ack would then keep its share of the link from others.
func (c *Conn) endsShare(sent int64) bool {
	return c.sendingBulk() && (sent >= c.backlogEnd() || c.bulk.share.Waiting && c.bulk.share.Limit-sent < host.Quantum)
}

func (c *Conn) countSent(r *run, packets uint64) {
	counts := c.counts()
	counts.OnData(r.lane, packets)
	if !r.repair {
		c.rank, c.lane = uint8(r.rank), uint8(r.lane)
		return
	}
	counts.Rare().Retransmissions += packets
	if afterTimeout := c.congestion.OnRepair(); afterTimeout {
		counts.Rare().Lost += packets // a timeout is a guess, so its losses count only once they are really resent
	}
}

// explore tests, alongside data, what the path has refused or not yet been asked: avoided lanes and larger packets.
func (c *Conn) explore(now time.Duration, b *Batch) {
	c.lanes.TryAvoided(now)
	if c.handshake.unconfirmed || c.offsets().Sent < searchAfter {
		return
	}
	if size, token := c.mtu.Try(now, c.lanes.RTO()); size > 0 {
		p := c.packet(b, wire.Challenge, c.lanes.Control())
		p.Token = token
		c.emit(b, p, size)
		b.endTrain() // it may be too large, and must take no other packet down with it
	}
}
