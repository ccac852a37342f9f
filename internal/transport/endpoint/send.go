package endpoint

import (
	"errors"
	"math/bits"
	"sync"
	"time"

	"github.com/qclimb/qclimb/internal/transport/protocol"
	"github.com/qclimb/qclimb/internal/transport/protocol/host"
	"github.com/qclimb/qclimb/internal/transport/udpio"
)

// largeBatch is the size from which the time to send one is worth measuring.
const largeBatch = 16 << 10

// sender is a connection's part in sending.
type sender struct {
	outlet   *outlet     // changes only while it has nothing there
	route    udpio.Route // only the goroutine that is sending may use it
	sending  bool        // a goroutine is in the system call
	changed  bool        // the core has changed since that batch was built
	resuming bool        // a new goroutine is on its way to send more
	alone    bool        // its next batch shares no call, so that an error can be told to be its own
	corked   bool        // it is among its shard's cork's connections
	queued   uint8       // one bit for each of the egress's levels at which the connection waits

	batches uint32        // that have left, which wraps
	retryAt time.Duration // when to stop waiting for a turn, or Never

	held, heldData int32 // its parcels in its outlet's backlog: all, and those of data
}

// settled reports whether nothing of the connection's waits at its outlet.
func (s *sender) settled() bool { return s.held == 0 && s.queued == 0 }

// outbox is the memory for one call of unlock. It is pooled, so that an idle connection holds none.
type outbox struct {
	conn    *Conn
	batches int  // that it may yet send
	more    bool // the core may have another
	todo    actions

	batch   protocol.Batch
	trains  []udpio.Outgoing
	others  []func() // connections to wake once those have left
	builtAt time.Duration
	outlet  *outlet
	suspect bool        // the trains have shared a call that failed
	mayMove bool        // to another outlet
	route   udpio.Route // for an answer that belongs to no connection
}

var outboxes = sync.Pool{New: func() any { return new(outbox) }}

func takeOutbox(c *Conn, batches int) *outbox {
	out := outboxes.Get().(*outbox)
	out.conn, out.batches, out.more = c, batches, true
	return out
}

func (out *outbox) release() {
	out.conn = nil
	outboxes.Put(out)
}

func (out *outbox) wakeOthers() {
	for _, wake := range out.others {
		wake()
	}
}

// build has the core fill a batch. If there are trains, the caller has become the connection's sender, and must send them and then call sent.
func (c *Conn) build(out *outbox) {
	now := c.shard.now()
	if c.sender.outlet.retired.Load() && c.sender.settled() {
		c.sender.outlet = &c.shard.outlet
	}
	worst := c.worst(now)
	next := c.core.Transmit(now, &out.batch, worst)
	if next != protocol.Idle && next > worst {
		c.awaitTurn(now, next)
	}
	out.more, out.others, out.builtAt = next <= worst, out.batch.Wake, now
	if len(out.batch.Trains) == 0 {
		return
	}
	if peer := udpio.Path(c.core.Peer()); peer != c.sender.route.Path {
		c.sender.route = udpio.Route{Path: peer}
	}
	for i := range out.batch.Trains {
		train, route := &out.batch.Trains[i], &c.sender.route
		if train.To != nil {
			route = &udpio.Route{Path: udpio.Path(*train.To)}
		}
		out.trains = append(out.trains, udpio.Outgoing{
			Route: route, Data: train.Data, Segment: train.Segment, TOS: TOS(train.DSCP, out.batch.ECT), Rank: Rank(c.core.Rules(), train.DSCP),
		})
	}
	c.sender.sending, c.sender.changed = true, false
	out.outlet, out.mayMove = c.sender.outlet, c.sender.settled()
}

// send is the one step that needs no lock.
func (out *outbox) send(trains []udpio.Outgoing) (result sendResult) {
	switch {
	case len(trains) == 0:
	case out.mayMove:
		out.outlet, result = out.outlet.sendOrMove(trains)
	default:
		result = out.outlet.send(trains)
	}
	if out.batch.Size() >= largeBatch {
		result.at = out.outlet.shard.now()
	}
	return result
}

// sent ends a turn as the connection's sender.
func (c *Conn) sent(out *outbox, result *sendResult) {
	c.sender.sending, c.sender.outlet, out.outlet = false, out.outlet, nil
	c.sender.batches++
	c.sender.alone, out.suspect = out.suspect, false
	if out.batch.Size() >= largeBatch {
		c.core.PathChanged(out.builtAt, protocol.Change{Kind: protocol.BatchSent, Took: result.at - out.builtAt})
	}
	if len(result.refused) > 0 {
		c.hold(out.batch.Trains[len(out.trains)-len(result.refused):], result.refused)
	}
	c.onSendError(result)
	out.batches--
	out.more = out.more || c.sender.changed || len(result.refused) > 0 || result.err != nil
}

func (c *Conn) onSendError(result *sendResult) {
	switch err := result.err; {
	case err == nil:
	case errors.Is(err, udpio.ErrTooBig):
		c.core.PathChanged(c.shard.now(), protocol.Change{Kind: protocol.TooBig, MTU: result.mtu})
	case errors.Is(err, udpio.ErrNoRoute):
		c.core.PathChanged(c.shard.now(), protocol.Change{Kind: protocol.Unreachable, Err: err})
	default:
		c.core.Abort(err)
	}
}

// hold leaves refused trains in its outlet's backlog, as two parcels: the data, with whatever must
// stay behind it in its lanes, and the control packets, which may go first.
func (c *Conn) hold(built []protocol.Train, refused []udpio.Outgoing) {
	data, control := &parcel{owner: c, rank: int(c.events.Rank)}, &parcel{owner: c}
	for i, train := range built {
		if train.Contents.Data || train.Contents.Lanes&data.contents.Lanes != 0 {
			data.add(refused[i], train.Contents)
		} else {
			control.add(refused[i], train.Contents)
		}
	}
	if c.events.Ended || control.contents == (protocol.Contents{}) {
		control.owner = nil // a Reset outlives its connection, and the core waits for no Hello, Challenge or Response
	}
	now := c.shard.now()
	for _, p := range [...]*parcel{data, control} {
		if len(p.trains) == 0 {
			continue
		}
		c.sender.outlet.postpone(now, c.egress(), p)
		if p.owner != nil {
			c.countHeld(p, +1)
			c.core.PathChanged(now, protocol.Change{Kind: protocol.Held, Contents: p.contents})
		}
	}
	c.keepPlace(now)
}

func (c *Conn) countHeld(p *parcel, n int32) {
	c.sender.held += n
	if p.contents.Data {
		c.sender.heldData += n
	}
}

// onParcelSent follows the sending of one of the connection's parcels.
func (c *Conn) onParcelSent(p *parcel, result *sendResult) {
	c.mu.Lock()
	c.countHeld(p, -1)
	c.core.PathChanged(c.shard.now(), protocol.Change{Kind: protocol.Released, Contents: p.contents})
	c.onSendError(result)
	c.unlock(oneBatch)
}

// worst returns the lowest level of data that the connection may send now, or -1. Only a socket that has lately been
// full defers to others. One that never fills does not share their bottleneck, which may be a shaper for one destination.
func (c *Conn) worst(now time.Duration) int {
	switch {
	case c.sender.heldData > 0:
		return -1
	case now >= c.sender.outlet.backlog.contendedUntil():
		return host.LowestLevel
	}
	// At a level where it is queued it waits for its turn, or it would pass its equals.
	return min(c.egress().worst(), c.sender.outlet.backlog.dataRank()-1, bits.TrailingZeros8(c.sender.queued)-1)
}

// awaitTurn queues the connection at a level. Its timer ends the wait if its socket turns out to have room.
func (c *Conn) awaitTurn(now time.Duration, level int) {
	level = c.sender.outlet.backlog.demote(now, level)
	if c.sender.queued&(1<<level) == 0 {
		c.sender.queued |= 1 << level
		c.sender.outlet.backlog.join(c, level)
		c.egress().join(waiter{outlet: c.sender.outlet, data: true}, level)
	}
	c.sender.retryAt = min(c.sender.retryAt, max(c.sender.outlet.backlog.contendedUntil(), now+roomWait))
	c.setTimer()
}

// keepPlace queues a connection whose data is held, so that it holds back worse ones.
func (c *Conn) keepPlace(now time.Duration) {
	if c.sender.heldData > 0 {
		c.awaitTurn(now, int(c.events.Rank))
	}
}

// retryHeld has held data tried out of turn, once better levels have kept it waiting for long.
func (c *Conn) retryHeld(now time.Duration) {
	if c.sender.heldData > 0 && now >= c.sender.outlet.backlog.contendedUntil() {
		c.sender.outlet.queueControl(c.egress(), 0)
	}
	c.keepPlace(now)
}

func (c *Conn) takeTurn(level int) {
	c.mu.Lock()
	for c.sender.sending { // to give up its place now would let worse ones pass
		c.only.callers.wakeAlways++
		c.only.cond(false).Wait()
		c.only.callers.wakeAlways--
	}
	c.sender.queued &^= 1 << level
	c.keepPlace(c.shard.now())
	c.unlock(allBatches)
}
