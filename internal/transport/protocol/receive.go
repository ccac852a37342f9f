package protocol

import (
	"time"

	"github.com/qclimb/qclimb/internal/transport/pdq"
	"github.com/qclimb/qclimb/internal/transport/protocol/path"
	"github.com/qclimb/qclimb/internal/transport/wire"
	"github.com/qclimb/qclimb/reorder"
)

// Arrival is what the socket says of a packet.
type Arrival struct {
	From   path.Address
	Size   int
	Waited time.Duration // in the socket, which is no part of the path
	Marked bool          // with ECN's "congestion experienced"
	NotECT bool          // its ECN field is zero
}

// Receipt is what has become of a packet.
type Receipt uint8

// The receipts.
const (
	Taken      Receipt = iota
	AckOverdue         // taken, and Transmit should be called before more packets are passed in
	Dropped            // it was malformed, untimely or beyond a limit
	Stray              // it is another connection's, or from an address to which the peer may not move
)

// Receive takes in one packet.
func (c *Conn) Receive(now time.Duration, p *wire.Packet, arrival *Arrival) Receipt {
	if receipt := c.screen(p, arrival); receipt != Taken {
		return receipt
	}
	if p.Protection == wire.Sealed {
		if receipt := c.Open(p, arrival); receipt != Taken {
			return receipt
		}
	}
	switch {
	case p.Protection == wire.Clear && c.keys != nil:
		return c.receiveClear(now, p, arrival)
	case c.state == dialling:
		return c.receiveWelcome(now, p, arrival.Waited)
	case p.Kind == wire.Hello || p.Kind == wire.Welcome || p.Kind == wire.Data && p.Framed != (c.mux != nil):
		return c.refuse()
	}
	if c.mux != nil {
		c.mux.Advance(now)
	}
	if p.Has(wire.HasAck) && !c.lanes.Stale(&p.Ack) {
		if err := c.receiveAck(now, p, arrival.Waited); err != nil {
			return c.refuse()
		}
	}
	c.handshake.confirm()
	c.liveness.onHeard(now)
	c.ecn.OnPacket(p.Has(wire.NoECT), arrival.NotECT && p.Kind == wire.Data)

	receipt := Taken
	switch r := p.Request(); {
	case r != nil && r.Has(wire.Terminated):
	case p.Kind == wire.Data || p.Kind == wire.Probe:
		receipt = c.receiveNumbered(now, p, arrival)
	case p.Kind == wire.Challenge:
		c.control.oweResponse(p.Token)
	case p.Kind == wire.Response:
		c.mtu.OnResponse(now, p.Token)
	}
	c.counts().Received++
	c.followClosing(p)
	if c.accepted && receipt != Dropped {
		c.followPeer(now, p, arrival)
	}
	return receipt
}

// screen judges a packet by its header alone.
func (c *Conn) screen(p *wire.Packet, arrival *Arrival) Receipt {
	switch {
	case p.ID != c.id || c.accepted && c.settings.FixedAddress && arrival.From.Remote != c.Peer().Remote:
		return Stray
	case c.state.over() || p.Has(wire.FromListener) == c.accepted:
		return Dropped
	}
	return Taken
}

func (c *Conn) refuse() Receipt {
	c.counts().Rare().Refused++
	return Dropped
}

// receiveNumbered takes in a Data packet or a Probe.
func (c *Conn) receiveNumbered(now time.Duration, p *wire.Packet, arrival *Arrival) Receipt {
	if fresh := c.stream.Recv.Arrive(int(p.Level), p.Number); !fresh {
		return Taken
	}
	c.acker.OnNumbered(now, arrival.Waited, p, arrival.Marked)
	if r := p.Request(); r != nil && (p.Kind == wire.Probe || !c.stream.Recv.Overtaken(p.Offset)) {
		if c.granter == nil {
			c.granter = new(pdq.Granter)
		}
		c.granter.OnRequest(now, r)
	}
	c.receiveDemand(now, arrival.Waited, p)
	if p.Kind == wire.Probe || c.stream.Recv.Closed() || c.state == terminating {
		if !opens(p) {
			c.acker.Hurry()
		}
		return Taken
	}

	kept, jumped := c.store(p)
	if !kept || c.stream.Recv.Urgent() {
		c.acker.Hurry()
	}
	if !kept {
		return c.refuse()
	}
	c.acker.OnKept(p, arrival.Marked, jumped)
	c.stream.Expectation.OnData(now, p.Level > 0 || p.Has(wire.AckNow))
	if c.acker.Overdue() {
		return AckOverdue
	}
	return Taken
}

// store gives a Data packet to its stream, or its frames to theirs. It jumped if it opened or closed a gap.
func (c *Conn) store(p *wire.Packet) (kept, jumped bool) {
	if c.mux == nil {
		if c.stream.Recv.Held() > 0 { // otherwise the packets are going straight to a reader
			c.account()
		}
		return c.stream.Recv.OnData(p)
	}
	kept, urgent := c.mux.Receive(p)
	if urgent {
		c.acker.Hurry()
	}
	if !kept {
		return false, false
	}
	return c.stream.Recv.Count(p)
}

func (c *Conn) receiveAck(now time.Duration, p *wire.Packet, waited time.Duration) error {
	outcome, marked, err := c.lanes.Acknowledge(now, p, waited)
	if err != nil {
		return err
	}
	if c.mux != nil {
		c.mux.OnNotices(p.Notices())
		c.mux.OnAck(&p.Ack)
	} else {
		c.stream.Send.OnAck(p.Ack.Cumulative, p.Ack.Limit)
	}
	c.trains.OnAcked(p.Ack.Cumulative)
	if marked > 0 {
		c.counts().Rare().BytesMarked += uint64(marked)
	}
	c.learn(now, &outcome, marked)
	if outcome.Advanced != 0 {
		c.retry.answered = max(c.retry.answered, outcome.DeliveredAt, c.lanes.AnsweredProbe(), 1)
	}
	c.receiveCredit(now, waited, p)
	if outcome.Delivered > 0 {
		c.measureDelay(now, waited, &outcome, p.Credit())
	}
	if c.schedule != nil {
		if paused := c.schedule.OnAck(c.scheduleState(now), p.Grant(), !c.lanes.Waiting(c.lanes.Control())); paused {
			c.onProgress(now) // the peer lives, and the flow's turn will come
		}
	}
	return nil
}

// learn passes on what the scoreboard has found to be delivered or lost.
func (c *Conn) learn(now time.Duration, outcome *reorder.Outcome, marked int) {
	if outcome.Delivered > 0 {
		c.congestion.OnDelivered(now, outcome, marked, c.mtu.Payload(), c.lanes.Lowest())
		c.mtu.OnDelivered(outcome.DeliveredSize)
		c.liveness.onDelivered(now)
		c.ecn.OnDelivered(outcome.DeliveredAt)
		c.settings.Budget.Earn(now, outcome.Delivered)
		c.onProgress(now)
	}
	if outcome.Lost > 0 {
		c.mtu.OnLost(now, outcome.LostAt, outcome.LostSize)
		c.congestion.OnLost(now, outcome, c.mtu.Payload(), false)
		c.liveness.onLoss(now)
		if c.link != nil {
			c.link.Retries.OnLoss(now)
		}
		first, _ := c.lanes.NextRepair()
		c.trains.OnLost(now, first)
		if c.sendingBulk() {
			c.bulk.toldEnd = 0
		}
		c.counts().Rare().Lost += uint64(outcome.Lost)
	}
	if outcome.Undo {
		c.congestion.Undo()
	}
	if outcome.Spurious > 0 {
		c.counts().Rare().Spurious += uint64(outcome.Spurious)
	}
}

func (c *Conn) onProgress(now time.Duration) {
	if c.state == closing {
		c.linger.extend(now, Linger)
	}
	if c.mux != nil {
		c.mux.OnProgress(now)
	}
}

// followPeer moves to a dialler's new address once that is validated, and asks after whatever was sent to the old one.
func (c *Conn) followPeer(now time.Duration, p *wire.Packet, arrival *Arrival) {
	if moved := c.peer.OnPacket(now, p, arrival.Size, &arrival.From, c.settings.Unguessable); moved {
		c.moved = true
		c.mtu.Restart(now)
		c.least = path.LeastRTT{}
		c.lanes.ProbeWaiting()
		c.lanes.ProbeControlNow()
		c.acker.Hurry()
	}
}
