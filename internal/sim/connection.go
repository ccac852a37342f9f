package sim

import (
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/qclimb/qclimb/internal/fabric"
	"github.com/qclimb/qclimb/internal/protocol"
	"github.com/qclimb/qclimb/internal/wire"
)

const noFlow = -1

// connection is two cores and the application between them, which sends one flow at a time from the dialler.
type connection struct {
	*hosts
	src, dst         int
	sender, receiver end
	expiry           timer

	flow              int // or noFlow
	current           tag
	begins            int64 // the flow's offset in the stream
	unwritten, unread int64
	idleAt            time.Duration
	ledger            ledger
}

// end drives one core.
type end struct {
	*connection
	core  *protocol.Conn // nil while the connection is not open
	out   route
	timer timer
	turns uint8 // one bit for each of its host's queues in which it waits
}

func newConnection(h *hosts, src, dst, nth int) *connection {
	c := &connection{hosts: h, src: src, dst: dst, flow: noFlow}
	there, back := h.routes(src, dst, nth)
	there.to, back.to = &c.receiver, &c.sender
	c.sender = end{connection: c, out: there, timer: timer{fire: c.sender.tick}}
	c.receiver = end{connection: c, out: back, timer: timer{fire: c.receiver.tick}}
	c.expiry.fire = c.expire
	return c
}

func (c *connection) idle() bool { return c.flow == noFlow }

// open does the real handshake, in the past and on an empty path, since flows are timed on open connections.
func (c *connection) open() {
	trip, p := c.trip(c.src, c.dst, ackSize), &c.received
	at := c.now - 4*trip
	carry := func(from *protocol.Conn) {
		from.Transmit(at, &c.batch, wire.Lanes-1)
		_ = p.Parse(c.batch.Trains[0].Data) // the core has just made it
		at += trip
	}
	path := protocol.Path{MTU: mtu, Overhead: ipOverhead}
	sending := path
	sending.Estimator, sending.Host = &c.current.forecast, c.sizes
	c.opened++
	dialler := protocol.Dial(at, &c.settings, sending, c.opened)
	carry(dialler)
	_ = p.Parse(c.gate.Welcome(at, nil, p, netip.AddrPort{}, path))
	at += trip
	dialler.Receive(at, p, false)
	dialler.Introduce()
	carry(dialler)
	listener := protocol.Accept(at, &c.settings, path, p)
	listener.Receive(at, p, false)
	carry(listener)
	dialler.Receive(at, p, false)
	c.totals.PacketsSent -= dialler.Stats().PacketsSent + listener.Stats().PacketsSent
	c.sender.core, c.receiver.core, c.ledger = dialler, listener, ledger{}
}

func (c *connection) begin(index int, t tag) {
	core, size := c.sender.core, c.flows[index].Size
	c.flow, c.current, c.begins, c.unwritten, c.unread = index, t, core.Written(), size, size
	core.SetRules(t.rules)
	if t.exact {
		core.Declare(size, true)
	} else {
		core.Declare(0, false)
	}
	core.Announce(c.now, size)
	c.sender.transmit()
	core.Estimate()
}

// write keeps a little more buffered than the core could send. To it that is one Write, of the announced size.
func (c *connection) write() {
	const spare = 4 * mtu
	if c.unwritten == 0 {
		return
	}
	core := c.sender.core
	for want := c.ledger.highest + int64(core.Stats().Window) + spare - core.Written(); want > 0 && c.unwritten > 0; {
		n, _ := core.Write(c.now, c.zeros[:min(max(want, spare), c.unwritten, int64(len(c.zeros)))])
		if n == 0 {
			return
		}
		c.unwritten, want = c.unwritten-int64(n), want-int64(n)
	}
}

func (c *connection) read(n int) {
	for core := c.receiver.core; ; n, _ = core.Read(c.sink[:]) {
		if n == 0 {
			break
		}
		c.carried += int64(n)
		c.unread -= int64(n)
	}
	if c.unread == 0 && !c.idle() {
		c.finish(c.flow)
		c.rest()
	}
}

func (c *connection) rest() {
	c.ledger.settle(&c.totals.Losses)
	c.flow, c.idleAt = noFlow, c.now
	c.set(&c.expiry, c.now+forgetAfter)
}

func (c *connection) expire() {
	switch at := c.idleAt + forgetAfter; {
	case !c.idle():
	case c.now >= at:
		c.forget()
	default:
		c.set(&c.expiry, at)
	}
}

// forget adds up the connection's counters, and drops its cores.
func (c *connection) forget() {
	for _, e := range []*end{&c.sender, &c.receiver} {
		if e.core != nil {
			stats, total := e.core.Stats(), &c.totals.Counters
			total.PacketsSent += stats.PacketsSent
			total.PacketsLost += stats.PacketsLost
			total.Retransmissions += stats.Retransmissions
			total.SpuriousRetransmissions += stats.SpuriousRetransmissions
			total.Timeouts += stats.Timeouts
			e.core = nil
		}
	}
}

func (e *end) receive(arrived *packet, marked bool) {
	p := &e.received
	if e.core == nil || p.Parse(arrived.header) != nil {
		return
	}
	p.Payload = e.zeros[:arrived.payload]
	lent := arrived.payload > 0 && e.core.Lend(e.sink[:])
	e.core.Receive(e.now, p, marked)
	if lent {
		e.read(e.core.Reclaim())
	}
	e.transmit()
}

func (e *end) lost(dropped *packet) {
	if p := new(wire.Packet); dropped.payload > 0 && e.core != nil && p.Parse(dropped.header) == nil && p.ID == e.core.ID() {
		e.ledger.drop(p.Offset, dropped.payload, e.sender.core.Stats().Timeouts)
	}
}

func (e *end) tick() {
	if e.core != nil {
		e.core.Tick(e.now)
		e.transmit()
	}
}

// transmit follows every change to the core: it sends what is due, and sets the timer.
func (e *end) transmit() {
	sends := e == &e.sender
	for next := 0; next != protocol.Idle; {
		if sends {
			e.write()
		}
		worst := e.worst()
		next = e.core.Transmit(e.now, &e.batch, worst)
		for _, train := range e.batch.Trains {
			for datagram := range slices.Chunk(train.Data, train.Segment) {
				e.launch(datagram, train.DSCP, sends)
			}
		}
		if next != protocol.Idle && next > worst {
			e.awaitTurn(next)
			break
		}
	}
	if e.core.Done() {
		e.ended()
		return
	}
	e.set(&e.timer, e.core.Deadline())
}

func (e *end) ended() {
	if !e.idle() {
		e.failure = fmt.Errorf("flow %d, from host %d to %d, failed: %w", e.flow+1, e.src, e.dst, e.core.Err())
	}
	e.forget()
}

func (e *end) launch(datagram []byte, dscp uint8, sends bool) {
	p := e.newPacket(&e.out)
	p.payload = 0
	if sent := &e.sent; sends && sent.Parse(datagram) == nil {
		dscp = e.retag(sent, dscp)
		if sent.Kind == wire.Data {
			p.payload = len(sent.Payload)
			e.ledger.send(sent.Offset, p.payload, dscp, e.core)
		}
	}
	p.header = append(p.header[:0], datagram[:len(datagram)-p.payload]...)
	e.forward(fabric.Packet[*packet]{Size: len(datagram) + ipOverhead, TOS: dscp<<2 | ect0, Payload: p})
}

// retag gives a packet its priority after the core has numbered it, as a module below TCP does.
func (c *connection) retag(p *wire.Packet, dscp uint8) uint8 {
	table, offset := c.current.belowTransport, c.ledger.highest-1 // a probe follows the latest data
	switch {
	case table == nil:
		return dscp
	case p.Kind == wire.Data && p.Offset < c.ledger.highest:
		return table.DSCP(0)
	case p.Kind == wire.Data:
		offset = p.Offset
	}
	level, _ := table.Level(max(offset-c.begins, 0), c.current.Bounds)
	return table.DSCP(level)
}
