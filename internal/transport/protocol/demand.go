package protocol

import (
	"math"
	"time"

	"github.com/qclimb/qclimb/internal/transport/protocol/host"
	"github.com/qclimb/qclimb/internal/transport/protocol/path"
	"github.com/qclimb/qclimb/internal/transport/protocol/stream"
	"github.com/qclimb/qclimb/internal/transport/wire"
	"github.com/qclimb/qclimb/reorder"
)

const (
	// noCredit is the credit from a peer that gives none, and so sets no bound.
	noCredit = math.MaxInt64
	// stampFor is how long the peer's clock can be followed from one stamp, since the two drift apart.
	stampFor = 100 * time.Millisecond
	// maxJump bounds the window that a flow may start with, however fast both hosts' links are.
	maxJump = 256 << 10
	// nearRTT is the longest round trip on which it does. Beyond that the path has links that neither host knows.
	nearRTT = time.Millisecond
)

// credit is what the receiving host last gave us.
type credit struct {
	limit     int64         // or noCredit
	stamp     wire.Stamp    // the receiver's clock as it sent that
	arrivedAt time.Duration // and ours as it came
	demands   uint16        // sent
}

// bulk is the sending side of a flow that is too large to go unscheduled. Three things hold it back, besides the
// controller: its turn on this host's link, credit from the receiving host, and a window that follows delay.
type bulk struct {
	active  bool
	beganAt time.Duration
	ticket  host.Ticket
	share   host.Share
	delay   path.Delay

	queueing  time.Duration // the least measured since the latest claim
	sampledAt time.Duration // when the newest packet that has been measured was sent
	paced     bool          // data is waiting for the pacer
	lane      int           // of a multiplexed connection's latest bulk, and otherwise 0

	// What the receiver was last told.
	toldAt     time.Duration
	toldEnd    int64 // or 0, if that may not have arrived
	toldWindow int
	toldSent   int64 // how far the stream had come by then
}

// sentAll reports whether the backlog that it last claimed and told of ends at that offset.
func (k *bulk) sentAll(sent int64) bool { return k.share.Limit == sent && k.toldEnd == sent }

func (c *Conn) sendingBulk() bool { return c.bulk != nil && c.bulk.active }

// backlogEnd is the offset up to which the application is writing, and flow control allows.
func (c *Conn) backlogEnd() int64 {
	at := c.offsets()
	return max(min(max(c.stream.Flows.Announced(), at.Written), at.Limit), min(at.Sent, at.Written))
}

// lead is the flow by which a connection ranks among others.
type lead struct {
	left      int64
	bounds    wire.Bounds
	overtaken int // bytes in flight that are no concern of its own
}

func (c *Conn) lead() lead {
	if c.mux != nil {
		return c.leadStream()
	}
	return lead{left: c.stream.Flows.Left(), bounds: c.stream.Flows.Bounds()}
}

// claimTurn comes before each round of sending. It decides whether the stream is bulk, and if so updates its share of the link.
func (c *Conn) claimTurn(now time.Duration, b *Batch) {
	if c.link == nil {
		return
	}
	at, end, lead := c.offsets(), c.backlogEnd(), c.lead()
	done := max(at.Acked, at.Sent-int64(c.lanes.InFlight()-lead.overtaken))
	switch large := max(end-done, lead.bounds.Least) > host.InitialWindow || end > max(c.credit.limit, at.Sent); {
	case !c.state.delivering() || end <= done || c.mux == nil && c.schedule != nil && c.schedule.Governing():
		c.endBulk(now, done, b)
		return
	case !large && end > at.Sent && c.sendingBulk() && (c.bulk.sentAll(at.Sent) || c.mux != nil && !c.mux.HasBulk()):
		c.endBulk(now, done, b) // a small write has followed the last of a large one
		return
	case large && !c.sendingBulk():
		c.beginBulk(now)
	case !c.sendingBulk():
		return
	}
	k := c.bulk
	want := min(end, c.credit.limit, done+int64(c.comingWindow()+max(c.mtu.Payload(), host.Quantum)))
	k.share = c.link.Out.Update(now, &k.ticket, &host.Claim{
		Left: lead.left, Bounds: lead.bounds, Several: c.mux != nil, Done: done, Given: at.Sent, Want: want,
		Span: k.delay.Span(), Lag: k.delay.Span() - k.delay.Expected(), Queueing: k.queueing,
	}, &b.Wake)
	k.queueing, k.paced = host.Unmeasured, false
}

func (c *Conn) beginBulk(now time.Duration) {
	if c.bulk == nil {
		c.bulk = &bulk{ticket: host.Ticket{Wake: c.wake}}
	}
	shared := c.link.Path(c.Peer().Remote.Addr())
	c.least.Learn(now, &shared)
	least := c.least.Get(c.bulk.share.Rate)
	window := host.InitialWindow
	if c.credit.limit != noCredit && least > 0 && least < nearRTT {
		window = max(window, min(c.link.Out.Pipe(), int(min(c.credit.limit-c.offsets().Sent, maxJump))))
		c.congestion.Resume(window)
	}
	k := c.bulk
	k.active, k.beganAt, k.queueing, k.toldEnd, k.lane = true, now, host.Unmeasured, 0, 0
	k.delay.Begin(now, window, least, &shared)
}

func (c *Conn) endBulk(now time.Duration, done int64, b *Batch) {
	if c.sendingBulk() {
		c.bulk.active = false
		c.link.Out.Leave(now, &c.bulk.ticket, done, &b.Wake)
		c.sharePath(now)
	}
}

func (c *Conn) sharePath(now time.Duration) {
	p := c.bulk.delay.Path(now)
	c.least.Tell(&p)
	c.link.SetPath(c.Peer().Remote.Addr(), p)
}

// window is the least of the windows in force.
func (c *Conn) window() int {
	if c.sendingBulk() {
		return min(c.congestion.Window(), c.bulk.delay.Window())
	}
	return c.congestion.Window()
}

// hostsRoom returns how many bytes of a run the two hosts and the delay window let go. A repair needs only the last.
func (c *Conn) hostsRoom(now time.Duration, r *run) int {
	if !c.sendingBulk() || r.paced && c.mux != nil {
		return math.MaxInt
	}
	k, inFlight := c.bulk, c.lanes.InFlight()-r.overtaken
	room := k.delay.Room(now, inFlight)
	if room <= 0 {
		k.paced = inFlight < k.delay.Window()
		k.delay.OnLimited()
		if k.paced && 2*inFlight >= c.congestion.Window() {
			c.congestion.OnLimited(now) // pacing alone has kept it from filling that window
		}
		if k.paced && !r.repair && c.lanes.InFlight() == 0 {
			c.onProgress(k.delay.ReadyAt()) // the peer owes nothing, and a window of less than a packet can pause for seconds
		}
	}
	if r.repair {
		return room
	}
	allowed, rest := min(k.share.Limit, c.credit.limit)-r.Start, min(r.End, c.offsets().Written)-r.Start
	switch {
	case allowed >= rest:
		return room
	case allowed < host.Quantum && room > 0:
		r.refusedBy = c.hostsObstacle(r)
		return 0
	case allowed < host.Quantum:
		return 0
	}
	return min(room, max(int(allowed)-c.mtu.Payload()+1, 1)) // whole packets
}

// comingWindow is what the flow's window may be in a round trip. To claim that makes worse flows give way in time.
func (c *Conn) comingWindow() int {
	window := max(c.window(), c.mtu.Payload(), host.Quantum)
	switch delay := &c.bulk.delay; {
	case delay.Doubling():
		return 2 * window
	case delay.Growing():
		return window + window/2
	}
	return window
}

// usableWindow is what the receiver should know that the flow can use. Credit for more would lie idle.
func (c *Conn) usableWindow() int {
	window := c.comingWindow()
	if c.bulk.share.Waiting {
		return min(window, 2*c.lanes.InFlight())
	}
	return window
}

// demandMisleads reports whether the receiver would give more credit, or give ours to another flow, if it knew better.
func (c *Conn) demandMisleads() bool {
	k, window := c.bulk, c.usableWindow()
	if c.credit.limit == noCredit || k.toldEnd == 0 && k.share.Waiting && c.lanes.InFlight() == 0 {
		return false
	}
	return k.toldEnd < c.backlogEnd() && k.toldEnd <= c.credit.limit+int64(window) || window > 2*k.toldWindow || 2*window < k.toldWindow
}

// demandIsDue reports whether the next packet should carry a Demand. About one a round trip keeps the receiver's measure of the queue fresh.
func (c *Conn) demandIsDue(now time.Duration) bool {
	if !c.sendingBulk() {
		return false
	}
	k := c.bulk
	stale := now-k.toldAt >= k.delay.Span() && (now-k.toldAt >= nearRTT || c.offsets().Sent-k.toldSent >= host.InitialWindow/2)
	return stale || k.toldEnd == 0 || c.demandMisleads()
}

// attachDemand puts one in p. Sending says that p begins a burst of data, which is not yet counted as in flight.
func (c *Conn) attachDemand(now time.Duration, p *wire.Packet, sending bool) {
	k := c.bulk
	k.toldAt, k.toldEnd, k.toldWindow = now, min(c.backlogEnd(), c.offsets().Sent+wire.MaxWindow), c.usableWindow()
	k.toldSent = c.offsets().Sent
	if sending {
		k.toldWindow = max(k.toldWindow, min(c.window(), 2*int(k.share.Limit-c.offsets().Sent)))
	}
	c.credit.demands++
	lead := c.lead()
	d := wire.Demand{
		End: uint32(k.toldEnd), Left: lead.left, Bounds: lead.bounds, Window: k.toldWindow, Span: k.delay.Span(), Serial: c.credit.demands,
	}
	if age := now - c.credit.arrivedAt; c.credit.limit != noCredit && age < stampFor && k.delay.Span() > 0 {
		d.Due = wire.StampAt(time.Duration(c.credit.stamp) + age + k.delay.Expected())
	}
	p.SetDemand(d)
}

// askIfHeld follows a round of sending. It sends a probe if the flow has no data to carry a Demand that matters, or to ask for the Ack that it needs.
func (c *Conn) askIfHeld() {
	if !c.sendingBulk() {
		return
	}
	at, inFlight := c.offsets(), c.lanes.InFlight()
	if inFlight > 0 && inFlight <= c.unasked && at.Sent < at.Written {
		c.unasked = 0
		c.lanes.ProbeWaiting()
	}
	// Otherwise an Ack is on its way, and will let data go.
	if held := c.credit.limit-at.Sent < host.Quantum || c.bulk.share.Waiting || inFlight == 0; held && c.demandMisleads() {
		c.lanes.ProbeControlNow()
	}
}

// heldByHosts reports whether the stream is waiting for its turn or for credit, with nothing on its way.
func (c *Conn) heldByHosts() bool {
	return c.sendingBulk() && c.lanes.InFlight() == 0 && min(c.bulk.share.Limit, c.credit.limit) < c.backlogEnd()
}

// turnWait is how long such a stream waits before it asks. Credit may be lost on its way, but our own host's turn cannot be.
func (c *Conn) turnWait() time.Duration {
	if c.bulk.share.Waiting && c.state != closing {
		return stream.AwaitEvery
	}
	return host.SlowRetry
}

func (c *Conn) receiveCredit(now, waited time.Duration, p *wire.Packet) {
	if given := p.Credit(); given != nil && c.link != nil {
		c.credit.limit, c.credit.arrivedAt, c.credit.stamp = p.Ack.Cumulative+int64(given.Window), now-waited, given.Sent
		c.least.Hear(now, given.LeastRTT)
	}
	if c.heldByHosts() && now-max(c.liveness.deliveredAt, c.bulk.beganAt) < Linger {
		c.onProgress(now) // the peer lives, and the flow's turn will come
	}
}

// measureDelay takes in the round trip of an Ack that waited so long in our socket. Given may be nil.
func (c *Conn) measureDelay(now, waited time.Duration, o *reorder.Outcome, given *wire.Credit) {
	c.least.Add(now, o.RTT, o.DeliveredSize)
	if !c.sendingBulk() || o.Lane < c.bulk.lane { // another stream's packet may have passed the queue
		return
	}
	lag := 2 * waited // if the peer does not say, it is taken to be as busy as we are
	if given != nil {
		lag = waited + given.Lag
	}
	k := c.bulk
	if c.mux != nil && o.DeliveredAt < k.sampledAt { // another stream's packets have passed it, so it has waited for our own
		return
	}
	k.sampledAt = o.DeliveredAt
	roundEnded := k.delay.OnAck(&path.Sample{
		Now: now, SentAt: o.DeliveredAt, RTT: o.RTT, Least: c.least.Get(k.share.Rate), Lag: lag,
		Bytes: o.Delivered, Packet: c.mtu.Payload(), Wall: c.settings.WallClock,
	})
	k.queueing = min(k.queueing, o.RTT-k.delay.Expected())
	if roundEnded {
		c.sharePath(now)
	}
}

func (c *Conn) bulkDeadline() time.Duration {
	switch {
	case !c.sendingBulk():
		return Never
	case c.bulk.paced:
		return min(c.bulk.share.LapseAt, c.bulk.delay.ReadyAt())
	}
	return c.bulk.share.LapseAt
}
