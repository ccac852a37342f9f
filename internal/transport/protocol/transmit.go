package protocol

import (
	"time"

	"github.com/qclimb/qclimb/internal/transport/protocol/stream"
	"github.com/qclimb/qclimb/internal/transport/wire"
)

// Idle is the level that Transmit returns when it has nothing more that it may send.
const Idle = wire.Lanes

// control is the small packets that are owed or held back, other than those of Acker and Lanes.
type control struct {
	token        uint64
	responseOwed bool
	acksHeld     bool // one Ack is waiting for a full socket, and more would only pile up behind it
}

func (c *control) oweResponse(token uint64) { c.token, c.responseOwed = token, true }

func (c *control) takeResponse() (token uint64, owed bool) {
	owed, c.responseOwed = c.responseOwed, false
	return c.token, owed
}

func (c *control) holdAcks(held bool) { c.acksHeld = held }

// Transmit fills b with packets to send, in order. Data at a level worse than worst stays
// behind, so that a host can serve its connections by priority; all else goes regardless.
// It returns the level of the data that could follow at once, or Idle.
func (c *Conn) Transmit(now time.Duration, b *Batch, worst int) (next int) {
	b.reset()
	if c.keys == nil {
		b.tag = 0
		return c.transmit(now, b, worst)
	}
	b.tag = wire.TagSize
	defer c.seal(b)
	return c.transmit(now, b, worst)
}

func (c *Conn) transmit(now time.Duration, b *Batch, worst int) (next int) {
	b.ECT, b.flags, b.singles = c.ecn.Capable(now), 0, !c.trains.Allowed(now)
	if c.ecn.Paused(now) {
		b.flags = wire.NoECT
	}
	c.prepareStreams(now)
	c.takeRetryTurn(now, b)
	c.giveCredit(now, b)
	c.claimTurn(now, b)
	switch c.state {
	case dialling:
		c.transmitHello(now, b)
		c.liveness.onAsking(now)
	case resetting:
		c.transmitAck(now, b, wire.Reset)
		c.state = ended
		fallthrough
	case ended:
		c.wait(now, stream.Flowing)
	default:
		next = c.transmitStreams(now, b, worst)
		if next == Idle {
			c.askIfHeld()
		}
		c.transmitProbes(now, b)
		if c.acker.Due() && !c.control.acksHeld {
			c.transmitAck(now, b, wire.PureAck)
		}
		c.transmitPathTests(b)
		if run, found := b.firstTrain(); found {
			c.trains.OnSent(run)
		}
		if c.asking() {
			c.liveness.onAsking(now)
		}
		return next
	}
	return Idle
}

func (c *Conn) prepareStreams(now time.Duration) {
	switch {
	case c.mux != nil:
		c.mux.Prepare(now, c.lanes.RTO())
		c.governStreams(now)
	case c.stream.PeriodOver(now):
		c.stream.BeginPeriod(now, c.lanes.RTO())
	}
	c.account()
}

func (c *Conn) transmitStreams(now time.Duration, b *Batch, worst int) (next int) {
	var cause stream.Cause
	if c.mux != nil {
		next, cause = c.transmitFrames(now, b, worst)
	} else {
		next, cause = c.transmitData(now, b, worst)
	}
	c.planSchedule(now)
	c.wait(now, cause)
	return next
}

func (c *Conn) transmitProbes(now time.Duration, b *Batch) {
	if _, found := c.lanes.NextProbe(); found && c.stream.Recv.Closed() {
		c.acker.Hurry() // only an Ack can say that we have closed
	}
	for lane, found := c.lanes.NextProbe(); found; lane, found = c.lanes.NextProbe() {
		p := c.packet(b, wire.Probe, lane)
		if c.schedule != nil && c.schedule.Asking() && lane == c.lanes.Control() {
			state := c.scheduleState(now)
			p.SetRequest(c.schedule.Request(state, state.Sent))
		}
		if c.sendingBulk() && lane == c.lanes.Control() {
			c.attachDemand(now, p, false)
		}
		number, trial := c.lanes.SendProbe(now, lane, c.handshake.unconfirmed && c.stream.Counts.Rare().Probes == 0)
		p.Number = number
		switch {
		case trial:
			p.ReplyLevel = min(p.ReplyLevel, p.Level) // to test that level in both directions
		case c.acker.Owed() && c.ackLane() == lane && !c.control.acksHeld && !c.ackGoesAlone():
			c.attachAck(now, p)
		}
		c.counts().Rare().Probes++
		c.emit(b, p, 0)
	}
}

// transmitPathTests answers the peer's Challenge, and sends ours to an address that the peer may have moved to.
func (c *Conn) transmitPathTests(b *Batch) {
	if token, owed := c.control.takeResponse(); owed {
		p := c.packet(b, wire.Response, c.lanes.Control())
		p.Token = token
		c.emit(b, p, 0)
	}
	if test := c.peer.TakeChallenge(); test != nil {
		p := c.packet(b, wire.Challenge, int(test.Level))
		p.Flags, p.ReplyLevel, p.Token = wire.FromListener|b.flags, test.Level, test.Token // no options, so that it stays small
		b.addElsewhere(p, c.dscp(int(test.Level)), test.To)
	}
}

func (c *Conn) transmitAck(now time.Duration, b *Batch, kind wire.Kind) {
	p := c.packet(b, kind, c.acker.Level())
	c.attachAck(now, p)
	c.emit(b, p, 0)
}

// ackLane returns the lane in which a packet may carry the Ack.
func (c *Conn) ackLane() int { return min(c.acker.Level(), c.lanes.Lowest()) }

// ackGoesAlone reports whether the Ack has notices beside it, which leave a small packet no room for more.
func (c *Conn) ackGoesAlone() bool { return c.mux != nil && c.mux.HasNotices() }

// attachAck puts an Ack in p, which settles what is owed.
func (c *Conn) attachAck(now time.Duration, p *wire.Packet) {
	p.Flags |= wire.HasAck
	c.stream.Recv.Advertise(&p.Ack)
	c.acker.Settle(now, &p.Ack)
	c.attachCredit(now, p)
	if c.ackGoesAlone() {
		p.SetNotices(c.mux.Notices())
	}
	if c.granter != nil && !c.state.over() {
		c.granter.Attach(now, p)
	}
	if c.orderly() {
		p.Flags |= wire.Closed // only beside an Ack, so that the peer knows exactly what arrived
		if at := c.stream.Send.Offsets(); at.Acked >= at.Written {
			p.Flags |= wire.Settled
		}
	}
}

// packet begins a packet in the batch's scratch space.
func (c *Conn) packet(b *Batch, kind wire.Kind, level int) *wire.Packet {
	p := &b.scratch
	p.Kind, p.Flags, p.Level, p.ReplyLevel, p.ID = kind, b.flags, uint8(level), c.lanes.ReplyLevel(), c.id
	p.Framed, p.Protection = c.mux != nil, wire.Clear
	if c.keys != nil {
		p.Protection = wire.Sealed
	}
	if c.accepted {
		p.Flags |= wire.FromListener
	}
	if c.handshake.unconfirmed && kind != wire.Reset {
		p.SetOpening(wire.Opening{Nonce: c.handshake.nonce, Window: min(c.settings.ReceiveBuffer, maxFirstWindow), MaxDatagram: c.mtu.Ceiling()})
		if c.mux != nil {
			p.SetStreams(1)
		}
	}
	if c.terminated() {
		p.SetRequest(wire.Request{Terms: wire.Terms{Flags: wire.Terminated}})
	}
	return p
}

// emit adds a packet without stream bytes to the batch, padded with zeros to at least size.
func (c *Conn) emit(b *Batch, p *wire.Packet, size int) {
	if size > 0 {
		size = max(size-b.headerSize(p), 0)
	}
	clear(b.add(p, size, c.dscp(int(p.Level))))
	c.counts().Sent++
}

func (c *Conn) dscp(level int) uint8 { return c.Rules().Table.DSCP(level) }
