package protocol

import (
	"cmp"
	"time"

	"github.com/qclimb/qclimb/internal/transport/protocol/stream"
	"github.com/qclimb/qclimb/internal/transport/wire"
)

// Stats is converted to conn.Stats, where each field is described.
type Stats struct {
	BytesSent     uint64
	BytesAcked    uint64
	BytesReceived uint64
	BytesMarked   uint64

	PacketsSent     uint64
	PacketsByLevel  [wire.Lanes]uint64
	PacketsReceived uint64
	PacketsRefused  uint64

	PacketsLost             uint64
	Retransmissions         uint64
	SpuriousRetransmissions uint64
	Probes                  uint64
	Timeouts                uint64

	Flows          uint64
	FlowsPredicted uint64

	WindowWait, CreditWait, ReaderWait, SocketWait, TurnWait time.Duration

	RTT    time.Duration
	Window int
	MTU    int

	TCP, Multiplexed bool
}

// RTT returns the smoothed round trip at the top level, or until that has been measured, how long the dial took.
func (c *Conn) RTT() time.Duration {
	return cmp.Or(c.lanes.SmoothedRTT(c.lanes.Control()), c.handshake.took)
}

// counts returns where packets are counted now. One that streams share, or that is the connection's own, goes to the latest of them.
func (c *Conn) counts() *stream.Counts {
	if c.mux != nil && c.mux.Latest() != nil {
		return &c.mux.Latest().Counts
	}
	return &c.stream.Counts
}

// Stats returns the stream's counters, and its connection's present estimates. The waits need the time, so they are for SetWaits.
func (s Stream) Stats() Stats {
	c, n, at := s.c, &s.own.Counts, s.own.Send.Offsets()
	rare, byLevel := n.Rest()
	return Stats{
		BytesSent: uint64(min(at.Sent, at.Written)), BytesAcked: uint64(at.BytesAcked()), BytesReceived: uint64(s.own.Recv.Consumed()), BytesMarked: rare.BytesMarked,
		PacketsSent: n.Sent, PacketsByLevel: byLevel, PacketsReceived: n.Received, PacketsRefused: rare.Refused,
		PacketsLost: rare.Lost, Retransmissions: rare.Retransmissions, SpuriousRetransmissions: rare.Spurious, Probes: rare.Probes, Timeouts: rare.Timeouts,
		Flows: s.own.Flows.Begun, FlowsPredicted: s.own.Flows.Predicted,
		RTT: c.lanes.SmoothedRTT(c.lanes.Control()), Window: c.congestion.Window(), MTU: c.MTU(),
		Multiplexed: s.muxed != nil,
	}
}

// SetWaits fills those in.
func (s *Stats) SetWaits(w stream.Waited) {
	s.WindowWait, s.CreditWait, s.ReaderWait = w.For(stream.Window), w.For(stream.Credit), w.For(stream.Reader)
	s.SocketWait, s.TurnWait = w.For(stream.Socket), w.For(stream.Turn)
}

// MTU returns the size of the largest IP packet that it now sends.
func (c *Conn) MTU() int { return c.mtu.Datagram() + c.mtu.Overhead() }
