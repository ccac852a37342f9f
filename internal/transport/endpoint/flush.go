package endpoint

import (
	"cmp"
	"time"
)

// postpone puts a parcel in the backlog. Data is sent in its connection's turn, and the rest in the outlet's own, ahead of all.
func (o *outlet) postpone(now time.Duration, e *egress, p *parcel) {
	o.backlog.push(now, p)
	if !p.contents.Data {
		o.queueControl(e, o.backlog.demote(now, 0))
	}
}

// queueControl asks an egress for a turn in which to send held packets, unless it has been asked.
func (o *outlet) queueControl(e *egress, level int) {
	b := &o.backlog
	b.mu.Lock()
	waiting := b.queued&(1<<level) != 0
	b.queued |= 1 << level
	b.mu.Unlock()
	if !waiting {
		e.join(waiter{outlet: o}, level)
	}
}

// endControlTurn asks for another if control packets are left.
func (o *outlet) endControlTurn(e *egress, level int) {
	b := &o.backlog
	b.mu.Lock()
	b.queued &^= 1 << level
	again := b.control.Len() > 0
	b.mu.Unlock()
	if again {
		o.queueControl(e, b.demote(o.shard.now(), 0))
	}
}

// flush waits briefly for room in the socket, and sends as much of the backlog as fits.
func (o *outlet) flush() {
	b := &o.backlog
	if b.front() == nil {
		return
	}
	o.socket().WaitWritable(roomWait)
	if taken := b.flushing.Swap(true); taken {
		return
	}
	defer b.flushing.Store(false)
	for p := b.front(); p != nil; p = b.front() {
		var result sendResult
		moved := false
		if p.owner == nil || !p.owner.ended() {
			trains, bytes := len(p.trains), len(p.trains[0].Data)
			result = o.send(p.trains)
			moved = len(result.refused) < trains || len(result.refused[0].Data) < bytes
		}
		b.update(o.shard.now(), p, result.refused, moved)
		if len(result.refused) > 0 {
			return
		}
		if p.owner != nil {
			p.owner.onParcelSent(p, &result)
		}
	}
}

// stop is close, without the waiting.
func (s *shard) stop() {
	held := s.holdingControl() != nil
	if !held {
		s.closeSpares()
		for _, sibling := range s.siblings() {
			sibling.socket.Stop()
		}
	}
	// The slot must outlast the port, or a new listener would take the port's holder for another program.
	if held || s.table != nil && s.table.neighbours != nil {
		go func() { _ = s.close() }()
	}
}

// close frees the port of a shard that has no connections left. Without its Reset, an idle peer would wait for a keep-alive.
func (s *shard) close() (err error) {
	until := s.now() + resetWait
	for o := s.holdingControl(); o != nil && s.now() < until; o = s.holdingControl() {
		o.flush()
	}
	s.closeSpares()
	defer s.leaveNeighbours()
	for _, sibling := range s.siblings() {
		err = cmp.Or(err, sibling.socket.Close())
	}
	return err
}

func (s *shard) closeSpares() {
	if s.table != nil {
		s.retireSpares(true)
	}
}

func (s *shard) leaveNeighbours() {
	if s.table != nil && s.table.neighbours != nil {
		s.table.neighbours.Close()
	}
}

func (c *Conn) ended() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.events.Ended
}
