package sim

import (
	"net/netip"
	"slices"
	"time"

	"github.com/qclimb/qclimb/internal/lab/fabric"
	"github.com/qclimb/qclimb/internal/transport/protocol"
	"github.com/qclimb/qclimb/internal/transport/wire"
)

// connection is two cores. It carries one flow at a time from the dialler, or many as streams.
type connection struct {
	*hosts
	src, dst         int
	sender, receiver end
	expiry           timer

	message *message // nil while it is idle
	current tag
	begins  int64 // the message's offset in the stream
	idleAt  time.Duration
	ledger  ledger
	streams *streams // nil unless it is multiplexed, and then it has no message and no ledger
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
	c := &connection{hosts: h, src: src, dst: dst}
	there, back := h.routes(src, dst, nth)
	there.to, back.to = &c.receiver, &c.sender
	c.sender = end{connection: c, out: there, timer: timer{fire: c.sender.tick}}
	c.receiver = end{connection: c, out: back, timer: timer{fire: c.receiver.tick}}
	c.expiry.fire = c.expire
	return c
}

func (c *connection) idle() bool {
	return c.message == nil && (c.streams == nil || len(c.streams.live) == 0)
}

// open does the real handshake, in the past and on an empty path, since flows are timed on open connections.
func (c *connection) open() {
	trip, p := c.trip(c.src, c.dst, ackSize), &c.received
	const longestAckDelay = 2 * time.Millisecond
	at := c.now - 4*trip - longestAckDelay
	carry := func(from *protocol.Conn) {
		from.Transmit(at, &c.batch, wire.Lanes-1)
		_ = p.Parse(c.batch.Trains[0].Data) // the core has just made it
		at += trip
	}
	way, arrival := protocol.Route{MTU: mtu, Overhead: ipOverhead}, new(protocol.Arrival)
	way.Peer.Remote = netip.AddrPortFrom(netip.AddrFrom4([4]byte{10, 0, byte(c.dst >> 8), byte(c.dst)}), 0)
	screen := func() []byte {
		_, answer := c.admission.Screen(at, p, wire.HelloSize, netip.AddrPort{}, c.settings.Terms(way), nil)
		return answer
	}
	dialler := protocol.Dial(at, c.settingsOf(c.src), way)
	c.sender.join(dialler, c.src)
	dialler.Stream().SetEstimator(&c.current.forecast)
	carry(dialler)
	_ = p.Parse(screen())
	at += trip
	dialler.Receive(at, p, arrival)
	carry(dialler)
	screen()
	listener := protocol.Accept(at, c.settingsOf(c.dst), protocol.Route{MTU: mtu, Overhead: ipOverhead}, p)
	c.receiver.join(listener, c.dst)
	listener.Receive(at, p, arrival)
	at = listener.Deadline()
	listener.Tick(at, 0)
	carry(listener)
	dialler.Receive(at, p, arrival)
	c.totals.PacketsSent -= dialler.Stream().Stats().PacketsSent + listener.Stream().Stats().PacketsSent
	c.sender.core, c.receiver.core, c.ledger = dialler, listener, ledger{}
	if c.receivers != nil {
		c.receiver.joinScheduler()
	}
}

func (e *end) join(core *protocol.Conn, at int) {
	if e.links != nil {
		core.Join(&e.links[at], func() {
			if e.core == core {
				e.transmit()
			}
		})
	}
}

func (c *connection) rest() {
	c.ledger.settle(&c.totals.Losses)
	c.message, c.idleAt = nil, c.now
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
			c.countStreams(e.core.Stream())
			e.core = nil
		}
	}
	if c.streams != nil {
		c.countStreams(c.streams.takeAll()...)
	}
}

func (c *connection) countStreams(streams ...protocol.Stream) {
	for _, s := range streams {
		stats, total := s.Stats(), &c.totals.Counters
		total.PacketsSent += stats.PacketsSent
		total.PacketsLost += stats.PacketsLost
		total.Retransmissions += stats.Retransmissions
		total.SpuriousRetransmissions += stats.SpuriousRetransmissions
		total.Timeouts += stats.Timeouts
	}
}

func (e *end) receive(arrived *packet, marked bool) {
	p := &e.received
	if e.core == nil || p.Parse(arrived.header) != nil {
		return
	}
	if p.Framed {
		e.streams.noteOpens(p.Payload)
	} else {
		p.Payload = e.zeros[:arrived.payload]
	}
	lent := arrived.payload > 0 && e.core.Stream().Lend(e.sink[:])
	e.core.Receive(e.now, p, &protocol.Arrival{Marked: marked})
	if lent {
		n, _ := e.core.Stream().Reclaim(e.now)
		e.read(n)
	}
	e.transmit()
}

func (e *end) lost(dropped *packet) {
	if p := new(wire.Packet); dropped.payload > 0 && e.core != nil && p.Parse(dropped.header) == nil && p.ID == e.core.ID() {
		e.ledger.drop(p.Offset, dropped.payload, e.sender.core.Stream().Stats().Timeouts)
	}
}

func (e *end) tick() {
	if e.core != nil {
		e.core.Tick(e.now, 0)
		e.transmit()
	}
}

// transmit follows every change to the core: it sends what is due, and sets the timer.
func (e *end) transmit() {
	sends := e == &e.sender
	for next := 0; next != protocol.Idle; {
		var window int
		if e.streams != nil {
			e.serveStreams()
		} else if sends {
			window = e.write()
		}
		worst := e.worst()
		next = e.core.Transmit(e.now, &e.batch, worst)
		for _, wake := range e.batch.Wake {
			e.set(&timer{fire: wake}, e.now)
		}
		for _, train := range e.batch.Trains {
			for datagram := range slices.Chunk(train.Data, train.Segment) {
				e.launch(datagram, train.DSCP, sends)
			}
		}
		if next != protocol.Idle && next > worst {
			e.awaitTurn(next)
			break
		}
		if window > 0 && e.core.Stream().Stats().Window > window {
			next = 0 // it has skipped slow start, and may have run out of what was written
		}
	}
	if e.core.Events().Ended {
		e.ended(e.core.Outcome().Err)
		return
	}
	e.set(&e.timer, e.core.Deadline())
}

func (e *end) launch(datagram []byte, dscp uint8, sends bool) {
	p := e.newPacket(&e.out)
	p.payload = 0
	if sent := &e.sent; sends && e.streams == nil && sent.Parse(datagram) == nil {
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
