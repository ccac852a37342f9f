package endpoint

import (
	"time"

	"github.com/qclimb/qclimb/internal/transport/inspect"
)

// Listeners is inspect.Listeners.
func (h *Host) Listeners(yield func(*inspect.Listener) bool) {
	for t := range h.listeners.All() {
		s, counts := t.shards[0], t.counts()
		if !yield(&inspect.Listener{
			Address: s.socket.LocalAddr(), TLS: s.config.TLS != nil, Closed: t.isClosed(),
			Open: counts.Open, Waiting: counts.Waiting, Buffered: s.config.Memory.Used(),
			Refused: counts.Refused, FailedHandshakes: counts.FailedHandshakes, SocketDrops: t.socketDrops(),
		}) {
			return
		}
	}
}

func (t *table) isClosed() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.admission.Closed()
}

// Conns is inspect.Conns. It holds each lock for one row at a time, however many streams share it.
func (h *Host) Conns(yield func(*inspect.Conn) bool) {
	row := new(inspect.Conn)
	for c := range h.dialled.All() {
		if !c.inspect(row, yield) {
			return
		}
	}
	for t := range h.listeners.All() {
		for c := range t.conns.each {
			if !c.inspect(row, yield) {
				return
			}
		}
	}
}

func (c *Conn) inspect(row *inspect.Conn, yield func(*inspect.Conn) bool) (more bool) {
	show := func(s *Stream) bool {
		s.describe(c.shard.now(), row)
		c.mu.Unlock()
		defer c.mu.Lock()
		return yield(row)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.securing != nil || c.released {
		return true
	}
	if more = show(&c.only); !more || c.streams == nil {
		return more
	}
	for owner := range c.core.Owners() {
		if more = show(owner.(*Stream)); !more {
			break
		}
	}
	return more
}

func (s *Stream) describe(now time.Duration, row *inspect.Conn) {
	stats, g := s.core.Stats(), s.core.Gauges()
	*row = inspect.Conn{
		Identity: s.identity(g.Label), Streams: g.Streams,
		RTT: s.conn.core.RTT(), Window: g.Window, Credit: g.Credit, Level: g.Level, Backlog: g.Backlog,
	}
	if row.Transport == inspect.Multiplexed {
		return
	}
	row.Sent, row.Received, row.Lost = stats.BytesSent, stats.BytesReceived, stats.PacketsLost
	row.Waiting, row.Waits = s.core.Waiting().String(), inspect.WaitsOf(s.core.Waited(now))
	if w := s.watch(); w != nil {
		if t, found := w.Oldest(now, s.core); found {
			row.Flow = s.flow(now, &t)
		}
	}
}

func (s *Stream) identity(label string) inspect.Identity {
	id := inspect.Identity{Transport: inspect.Plain, Stream: s.serial, Label: label}
	if !s.alone() {
		id.Transport = inspect.Stream
	} else if s.conn.streams != nil {
		id.Transport = inspect.Multiplexed
	}
	id.Local, id.Peer = s.conn.addresses()
	id.SetTLS(s.conn.session)
	return id
}

// enlist lets a dialled connection be found until its shard removes it. A listener's are in its directory.
func (c *Conn) enlist() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.released {
		c.shard.config.Host.dialled.Add(c)
	}
}
