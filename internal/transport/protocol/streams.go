package protocol

import (
	"iter"
	"time"

	"github.com/qclimb/qclimb/internal/transport/protocol/mux"
	"github.com/qclimb/qclimb/internal/transport/protocol/stream"
)

// multiplex follows a handshake that has agreed on streams, of which so many may wait for Accept.
func (c *Conn) multiplex(now time.Duration, backlog int) {
	template := c.stream // it has the terms of both sides, and nothing else
	template.Counts = stream.Counts{}
	c.mux = mux.New(now, mux.Config{Listener: c.accepted, Backlog: backlog, Template: template, Memory: c.settings.Memory})
	c.stream.Recv = stream.NewCounter()
	c.stream.Send.OnAck(0, int64(c.settings.SendBuffer)) // so that frames without bytes ask for Acks as a stream's would
}

// Multiplexed reports whether the handshake has agreed on streams. The calls below are only for such a connection.
func (c *Conn) Multiplexed() bool { return c.mux != nil }

// SetGate has admit judge each stream that the peer opens, from within Receive. It returns the stream's owner,
// or nil to refuse it. The parent is the owner of a substream's, and nil for a dial.
func (c *Conn) SetGate(admit func(s Stream, parent mux.Owner) mux.Owner) {
	c.mux.Admit = func(s, parent *mux.Stream) bool {
		var owner mux.Owner
		if parent != nil {
			owner = parent.Owner
		}
		s.Owner = admit(c.handle(s), owner)
		return s.Owner != nil
	}
}

func (c *Conn) handle(s *mux.Stream) Stream { return Stream{c: c, own: &s.Stream, muxed: s} }

// OpenStream dials a stream. It fails with mux.ErrWait or mux.ErrRetired, and with that also if the peer seems to have gone.
func (c *Conn) OpenStream(now time.Duration, owner mux.Owner) (Stream, error) {
	if c.liveness.refusedAt != Never || c.lanes.Silent() {
		return Stream{}, mux.ErrRetired
	}
	return c.openStream(now, nil, owner)
}

// OpenSubstream opens one that the peer gives to this stream's other end.
func (s Stream) OpenSubstream(now time.Duration, owner mux.Owner) (Stream, error) {
	return s.c.openStream(now, s.muxed, owner)
}

func (c *Conn) openStream(now time.Duration, parent *mux.Stream, owner mux.Owner) (Stream, error) {
	c.mux.Advance(now)
	s, err := c.mux.Open(parent)
	if err != nil {
		return Stream{}, err
	}
	s.Owner = owner
	return c.handle(s), nil
}

// Accepted says that Accept has returned the stream, so that the peer may dial another. If it reports true, Transmit must follow.
func (s Stream) Accepted() bool { return s.c.mux.Release(s.muxed) }

// Bulk reports whether the stream has more to send than goes unscheduled.
func (s Stream) Bulk() bool { return s.muxed != nil && s.muxed.Bulk() }

// Retire has the dialler open no more streams. The connection ends after its last.
func (c *Conn) Retire(now time.Duration) {
	c.mux.Advance(now)
	c.mux.Retire()
}

// Settled reports whether it has retired, and has had every stream that was dialled before that.
func (c *Conn) Settled() bool { return c.mux.Settled() || c.state.over() }

// TakeChanged yields the owner of each stream whose Events may have changed since the last call.
func (c *Conn) TakeChanged() iter.Seq[mux.Owner] { return c.mux.TakeChanged() }
