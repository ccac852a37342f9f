package protocol

import (
	"time"

	"github.com/qclimb/qclimb/internal/transport/protocol/host"
	"github.com/qclimb/qclimb/internal/transport/wire"
)

// grants is the credit that we give the peer. While it makes no Demand that is an allowance beyond what has
// arrived, so a small flow never waits.
type grants struct {
	limit int64            // in the latest Ack
	reply host.Reservation // replaces the allowance, from a request until its reply begins
	lag   time.Duration    // of the latest numbered packet, in our socket
	flow  *inbound         // nil until the first Demand
}

// inbound is a flow that has asked for credit.
type inbound struct {
	active, joined bool
	ticket         host.Ticket
	share          host.Share

	demand    wire.Demand
	from, end int64         // what had arrived when the first Demand did, and where the latest one's backlog ends
	leftAt    int64         // what had arrived with the latest
	queueing  time.Duration // by the Demands since the latest claim
}

func (c *Conn) granting() bool { return c.grants.flow != nil && c.grants.flow.active }

// receiveDemand follows each numbered packet, before its bytes are stored.
func (c *Conn) receiveDemand(now, waited time.Duration, p *wire.Packet) {
	d, g := p.Demand(), &c.grants
	g.lag = waited
	if c.link == nil || d == nil && p.Kind == wire.Probe {
		return
	}
	if g.reply.Bytes != 0 {
		if d != nil {
			c.link.Replies.OnDemand(g.reply, c.link.In.Waiting())
		}
		c.link.Replies.Release(g.reply)
		g.reply = host.Reservation{}
	}
	if d == nil || g.flow != nil && int16(d.Serial-g.flow.demand.Serial) <= 0 {
		return
	}
	if g.flow == nil {
		g.flow = &inbound{ticket: host.Ticket{Wake: c.wake}}
	}
	f, highest := g.flow, c.stream.Recv.Highest()
	if !f.active {
		f.active, f.from, f.queueing = true, highest, host.Unmeasured
	}
	f.demand, f.end, f.leftAt = *d, d.EndNear(highest), highest
	if d.Due != 0 {
		f.queueing = min(f.queueing, wire.StampAt(now-waited).Since(d.Due))
	}
}

// giveCredit comes before each round of sending. It updates the peer's share of the link, and has an Ack sent if that matters.
func (c *Conn) giveCredit(now time.Duration, b *Batch) {
	if c.link == nil {
		return
	}
	g, highest := &c.grants, c.stream.Recv.Highest()
	if c.stream.Recv.Closed() || c.state > closing {
		c.link.Replies.Release(g.reply)
		g.reply = host.Reservation{}
		c.endCredit(now, b)
	}
	if !c.granting() {
		return
	}
	f := g.flow
	bounds := c.stream.Flows.Bounds()
	if c.mux != nil {
		bounds = c.mux.IncomingBounds()
	}
	claim := host.Claim{
		Left: max(f.demand.Left-(highest-f.leftAt), 0), Bounds: f.demand.Bounds.Within(bounds), Several: c.mux != nil, Done: highest, Given: g.limit,
		Want: min(f.end, c.stream.Recv.Limit()), Span: f.demand.Span, Lag: g.lag, Queueing: f.queueing,
	}
	if window := int64(f.demand.Window); window > 0 {
		claim.Want = min(claim.Want, highest+max(window, host.Quantum)+host.Quantum)
	} else {
		claim.Want = min(claim.Want, highest)
	}
	if !f.joined { // so that the bytes which came with its first Demand count towards the link's rate
		first := claim
		first.Done, first.Queueing, first.Want = f.from, host.Unmeasured, f.from
		c.link.In.Update(now, &f.ticket, &first, &b.Wake)
	}
	wasLapsed := f.share.Lapsed
	f.share, f.joined, f.queueing = c.link.In.Update(now, &f.ticket, &claim, &b.Wake), true, host.Unmeasured

	more, unspent := c.creditLimit()-g.limit, g.limit-highest
	switch {
	case highest >= f.end:
		c.endCredit(now, b)
	case f.share.Lapsed && !wasLapsed: // the Ack that gave it may have been lost
		c.acker.Hurry()
	case more > 0 && g.limit < f.end && (more >= unspent/2 && more >= host.Quantum || f.share.Limit >= f.end):
		c.acker.Hurry()
	}
}

func (c *Conn) endCredit(now time.Duration, b *Batch) {
	if !c.granting() {
		return
	}
	f := c.grants.flow
	if f.joined {
		c.link.In.Leave(now, &f.ticket, c.stream.Recv.Highest(), &b.Wake)
	}
	f.active, f.joined, f.share = false, false, host.Share{}
}

// creditLimit returns the offset up to which the peer may send.
func (c *Conn) creditLimit() int64 {
	g, highest := &c.grants, c.stream.Recv.Highest()
	switch f := g.flow; {
	case c.granting() && f.share.Limit >= f.end && !f.share.Contended:
		return max(f.share.Limit, highest+int64(f.demand.Window)) // its next write need not wait for a Demand to get here
	case c.granting():
		return max(f.share.Limit, g.limit)
	case g.reply.Bytes != 0:
		return highest + int64(g.reply.Bytes)
	}
	return max(g.limit, highest+int64(c.link.In.Pipe()))
}

// expectReply comes before new data is sent, which may be a request. If its reply's credit differs from
// what the peer has, an Ack goes with it.
func (c *Conn) expectReply(now time.Duration) {
	g := &c.grants
	if c.link == nil || g.reply.Bytes != 0 || c.granting() || c.stream.Recv.Closed() || c.stream.Recv.Complete() {
		return
	}
	bytes := c.link.In.Pipe()
	pipe := bytes
	if f := g.flow; f != nil { // its latest flow has shown what a far peer can use
		pipe = max(pipe, c.link.In.Carries(f.demand.Span))
		bytes = max(bytes, min(f.demand.Window, pipe))
	}
	g.reply = c.link.Replies.Reserve(now, wire.Steer(c.id), bytes, pipe)
	if limit := c.creditLimit(); g.limit == 0 || limit < g.limit || limit >= g.limit+host.Quantum {
		c.acker.Owe(now)
	}
}

func (c *Conn) attachCredit(now time.Duration, p *wire.Packet) {
	if c.link == nil || c.state.over() {
		return
	}
	if p.Ack.Verdict == wire.Retransmit && !c.granting() {
		c.link.Replies.OnLoss()
	}
	c.grants.limit = c.creditLimit()
	window := int(max(c.grants.limit-p.Ack.Cumulative, 0))
	p.SetCredit(wire.Credit{Window: window, Sent: wire.StampAt(now), Lag: c.grants.lag, LeastRTT: c.least.Measured()})
}

func (c *Conn) creditDeadline() time.Duration {
	if c.granting() && c.grants.flow.joined {
		return c.grants.flow.share.LapseAt
	}
	return Never
}
