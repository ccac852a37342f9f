package endpoint

import (
	"cmp"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/qclimb/qclimb/internal/transport/protocol"
	"github.com/qclimb/qclimb/internal/transport/protocol/host"
	"github.com/qclimb/qclimb/internal/transport/protocol/path"
	"github.com/qclimb/qclimb/internal/transport/udpio"
	"github.com/qclimb/qclimb/internal/transport/wire"
)

// shard owns one socket, and is its [udpio.Handler]. Batches nearly always come one at a time, but a listener
// also has packets from its neighbours, and in a busy process one reader may pass another that has lost its processor.
type shard struct {
	config   *Config
	socket   Socket
	outlet   outlet
	lateness lateness
	cork     cork
	strays   atomic.Uint64 // datagrams that were malformed, or not for a dialled socket's connection
	woken    atomic.Uint64 // the stream whose sleeping reader the handler woke last

	// It has one of these.
	dialled *Conn
	table   *table
}

func (s *shard) now() time.Duration { return s.config.Host.Now() }

// newTimer returns one whose tick may send so many batches. That gets a goroutine of its own if a send can block.
func (s *shard) newTimer(tick func(batches int)) Timer {
	if s.socket.SendBlocks() {
		return s.config.Host.NewTimer(func() { go tick(allBatches) })
	}
	return s.config.Host.NewTimer(func() { tick(oneBatch) })
}

// touched is a connection that has had packets in the batch being read.
type touched struct {
	conn *Conn
	id   uint64
	rank uint8
}

// inbox is the scratch space for one batch. On the stack it would make each new caller's goroutine grow its own.
type inbox struct {
	packet  wire.Packet
	arrival protocol.Arrival
	touched []touched
	round   round
}

var inboxes = sync.Pool{New: func() any { return new(inbox) }}

// HandleBatch passes in all the packets before any connection answers, so that one Ack covers many.
func (s *shard) HandleBatch(trains []udpio.Incoming) {
	in, now := inboxes.Get().(*inbox), s.now()
	for i := range trains {
		if i == 0 {
			s.lateness.onBatch(now, &trains[0])
		}
		s.deliver(now, &trains[i], in)
	}
	batch := in.touched
	if len(batch) > 1 {
		slices.SortStableFunc(batch, func(a, b touched) int { return cmp.Compare(a.rank, b.rank) })
	}
	for _, t := range batch {
		t.conn.mu.Lock()
		t.conn.inBatch = nil
		if woken := in.round.unlock(t.conn, oneBatch); woken != nil {
			id := t.id + woken.serial
			if last := s.woken.Swap(id); last == id && len(batch) == 1 {
				s.socket.Interrupt() // a reader that is woken twice running had better poll the socket itself
			}
		}
	}
	in.round.flush()
	clear(batch)
	in.touched, in.packet.Payload = batch[:0], nil
	inboxes.Put(in)
}

// deliver passes on one train, which is nearly always one connection's. It keeps that locked from packet to packet.
func (s *shard) deliver(now time.Duration, train *udpio.Incoming, in *inbox) {
	p, arrival := &in.packet, &in.arrival
	var c *Conn
	leave := func() {
		if c == nil {
			return
		}
		if c.inBatch != in {
			c.inBatch, in.touched = in, append(in.touched, touched{c, c.core.ID(), c.events.Rank})
		}
		c.mu.Unlock()
		c = nil
	}
	ecn := train.TOS & congestionExperienced
	*arrival = protocol.Arrival{From: path.Address(train.Path), Waited: train.Waited, Marked: ecn == congestionExperienced, NotECT: ecn == 0}
	for datagram := range slices.Chunk(train.Data, train.Segment) {
		if err := p.Parse(datagram); err != nil || p.Has(wire.FromListener) != (s.dialled != nil) {
			s.strays.Add(1)
			continue
		}
		if c == nil || c.core.ID() != p.ID {
			leave()
			c = s.find(now, p, datagram, train)
			if c == nil {
				continue
			}
			c.mu.Lock()
		}
		arrival.Size = len(datagram)
		switch receipt := c.receive(now, p, arrival); receipt {
		case protocol.AckOverdue:
			c.unlock(oneBatch)
			c.mu.Lock()
		case protocol.Stray: // an earlier connection had this dialled port, or the dialler has moved and may not
			leave()
			s.strays.Add(1)
			s.answer(now, host.AppendReset(nil, p, false), p, train.Path)
		default:
		}
	}
	leave()
}

// receive passes a packet to the core. It may let go of the lock meanwhile.
func (c *Conn) receive(now time.Duration, p *wire.Packet, arrival *protocol.Arrival) protocol.Receipt {
	if p.Protection == wire.Sealed {
		if receipt := c.open(p, arrival); receipt != protocol.Taken {
			return receipt
		}
	}
	if places := c.placesLacking(p); places > 0 {
		c.mu.Unlock()
		c.makeRoom(places)
		c.mu.Lock()
	}
	return c.core.Receive(now, p, arrival)
}

// find returns the connection for a packet of a train, which may be a new one. If there is none it passes the packet on, or answers it.
func (s *shard) find(now time.Duration, p *wire.Packet, datagram []byte, train *udpio.Incoming) *Conn {
	if c := s.lookUp(p.ID); c != nil {
		return c
	}
	t, from, way := s.table, train.Path, route(train.Path, s.config.MTU)
	alone := udpio.Incoming{Path: from, Data: datagram, Segment: len(datagram), TOS: train.TOS, Waited: train.Waited}
	if passed := t.passToOwner(p, alone); passed {
		return nil
	}
	t.admitting.Lock()
	defer t.admitting.Unlock()
	if c := s.lookUp(p.ID); c != nil { // another batch has just opened it
		return c
	}
	t.mu.Lock()
	t.admission.SetLateness(now, s.config.Host.Late(now))
	if t.admission.LacksRoomFor(p, len(datagram), from.Remote) {
		t.mu.Unlock()
		t.orphans.reclaim()
		t.mu.Lock()
	}
	verdict, answer := t.admission.Screen(now, p, len(datagram), from.Remote, s.config.Terms(way), t.scratch[:0])
	t.sweepLater(s)
	t.mu.Unlock()
	if verdict == host.Elsewhere {
		verdict, answer = host.Dismiss, t.passToSuccessor(p, alone)
	}
	if verdict != host.Admit {
		s.complain(now, verdict, from.Remote)
		s.answer(now, answer, p, from)
		return nil
	}
	return t.shards[int(wire.Steer(p.ID))%len(t.shards)].accept(now, p, way) // where its later packets will come
}

// accept makes the connection for a packet that has been admitted.
func (s *shard) accept(now time.Duration, p *wire.Packet, way protocol.Route) *Conn {
	c, t := newConn(s), s.table
	if s.config.TLS != nil {
		c.beginSecuring(protocol.Accept(now, t.handshaking, way, p), way)
	} else {
		c.drive(protocol.Accept(now, &s.config.Settings, way, p))
	}
	s.heedRoute(now, c.core)
	c.mu.Lock()
	t.conns.add(p.ID, c)
	if c.securing != nil {
		t.mu.Lock()
		t.securing[c] = struct{}{}
		t.mu.Unlock()
		c.serveHandshake()
		if t.isRetiring() { // Close may have just missed it
			c.core.Abort(net.ErrClosed)
		}
		c.mu.Unlock()
		return c
	}
	c.multiplexIfAgreed()
	alone := c.streams == nil
	c.mu.Unlock()
	c.logOpened()
	if alone {
		t.enqueue(&c.only)
	}
	return c
}

func (s *shard) heedRoute(now time.Duration, core *protocol.Conn) {
	core.PathChanged(now, protocol.Change{Kind: protocol.RouteLimits, MTU: s.socket.RouteMTU(udpio.Path(core.Peer()))})
}

func (s *shard) lookUp(id uint64) *Conn {
	if s.dialled != nil {
		return s.dialled
	}
	return s.table.conns.find(id)
}

// answer sends a datagram, if there is one, on no connection's account.
func (s *shard) answer(now time.Duration, datagram []byte, to *wire.Packet, from udpio.Path) {
	if len(datagram) == 0 {
		return
	}
	out := outboxes.Get().(*outbox)
	defer outboxes.Put(out)
	out.route = udpio.Route{Path: from}
	rules := s.config.Policy(now)
	dscp := rules.Table.DSCP(int(to.ReplyLevel))
	tos := TOS(dscp, !to.Has(wire.NoECT))
	out.trains = append(out.trains[:0], udpio.Outgoing{Route: &out.route, Data: datagram, TOS: tos, Rank: Rank(rules, dscp)})
	if o, result := s.outlet.sendOrMove(out.trains); len(result.refused) > 0 { // after any other failure, the peer asks again
		p := new(parcel)
		p.add(result.refused[0], protocol.Contents{})
		o.postpone(now, o.egress(), p)
	}
}

// HandleReport passes on an ICMP error, if it is really about one of the shard's connections.
func (s *shard) HandleReport(r udpio.Report) {
	id, quoted := wire.ID(r.Quote)
	c := s.lookUp(id)
	if c == nil {
		return
	}
	c.mu.Lock()
	defer c.unlock(oneBatch)
	// Only someone on the path can quote the ID. Some routers and systems quote nothing. Then a dial is as
	// open to forgery as TCP's would be with a guessed port, and an open connection heeds only a refusal.
	switch dialled := s.dialled == c; {
	case quoted && id == c.core.ID() && (dialled || r.Remote == c.core.Peer().Remote):
	case dialled && len(r.Quote) == 0 && (!c.events.Connected || r.Kind == udpio.Refused && !s.socket.Quotes()):
	default:
		if dialled {
			s.strays.Add(1)
		}
		return
	}
	change := protocol.Change{Kind: protocol.Unreachable, Err: r.Err, MTU: r.MTU}
	switch r.Kind {
	case udpio.Refused:
		change.Kind = protocol.PortClosed
	case udpio.TooBig:
		change.Kind = protocol.TooBig
	default:
	}
	c.core.PathChanged(s.now(), change)
}

// fail ends every connection of a socket that has broken.
func (s *shard) fail(err error) {
	conns := []*Conn{s.dialled}
	if s.table != nil {
		conns = s.table.conns.all()
	}
	for _, c := range conns {
		c.mu.Lock()
		c.core.Abort(err)
		c.unlock(oneBatch)
	}
}

// remove forgets a connection that has been released, and reports whether that has stopped the socket. It may be called twice.
func (s *shard) remove(c *Conn) (stopped bool) {
	if s.dialled == c {
		s.config.Host.dialled.Remove(c)
		s.stop()
		return true
	}
	c.mu.Lock()
	id, orderly := c.core.ID(), c.core.Outcome().Orderly
	c.mu.Unlock()
	return s.updateTable(func(t *table) {
		if found := t.conns.remove(id, c); found {
			delete(t.multiplexed, c)
			t.admission.End(s.now(), id, orderly)
		}
	})
}

// siblings returns all the shards of its listener, or itself alone.
func (s *shard) siblings() []*shard {
	if s.table == nil {
		return []*shard{s}
	}
	return s.table.shards
}
