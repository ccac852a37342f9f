package protocol

import "github.com/qclimb/qclimb/internal/transport/wire"

// StreamID returns a multiplexed stream's.
func (s Stream) StreamID() wire.StreamID { return s.muxed.ID() }

// Streams returns how many of those a connection holds.
func (c *Conn) Streams() int { return c.mux.Len() }

// Owes reports whether some of its offsets have never been sent, and whether any are unacknowledged. Its end has one.
func (s Stream) Owes() (unsent, unacked bool) {
	r := s.own.Send.Unsent()
	return r.Start < r.End, s.own.Send.Offsets().Acked < r.End
}

// Held returns the bytes of memory that both directions' data occupy.
func (s Stream) Held() int { return s.own.Held() }
