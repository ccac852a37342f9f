package protocol

import (
	"iter"

	"github.com/qclimb/qclimb/internal/transport/protocol/mux"
)

// Gauges are what bounds a sender now. inspect.Conn describes each.
type Gauges struct {
	Window, Level, Streams int
	Credit, Backlog        int64
	Label                  string
}

// Gauges returns the stream's. The one Stream of a multiplexed connection gives those of the whole.
func (s Stream) Gauges() Gauges {
	c, at := s.c, s.own.Send.Offsets()
	g := Gauges{Window: c.window(), Level: int(c.lane), Credit: -1, Label: s.own.Flows.Label()}
	if c.credit.limit != noCredit {
		g.Credit = max(c.credit.limit-c.offsets().Sent, 0)
	}
	switch {
	case s.muxed != nil:
		g.Level = s.muxed.Lane()
	case c.mux != nil:
		at, g.Streams = c.offsets(), c.mux.Len()
	}
	if !s.stopped() {
		g.Backlog = max(s.own.Flows.Announced(), at.Written) - at.BytesAcked()
	}
	return g
}

// Owners yields those of a multiplexed connection's streams. Other calls may come between two of them.
func (c *Conn) Owners() iter.Seq[mux.Owner] { return c.mux.Owners() }
