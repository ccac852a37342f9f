package stream

import "github.com/qclimb/qclimb/internal/transport/wire"

// Counts are of packets. conn.Stats describes them.
type Counts struct {
	Sent, Received uint64
	top            uint64 // data packets at the best level
	rare           *RareCounts
}

// RareCounts stay at zero on most streams, which then spend no memory on them.
type RareCounts struct {
	Refused, BytesMarked                              uint64
	Lost, Retransmissions, Spurious, Probes, Timeouts uint64

	byLevel [wire.Lanes]uint64
	waits   *waits // nil until the stream has waited
}

// Rare returns them, to be added to.
func (c *Counts) Rare() *RareCounts {
	if c.rare == nil {
		c.rare = new(RareCounts)
	}
	return c.rare
}

// OnData counts data packets that are sent at a level.
func (c *Counts) OnData(level int, packets uint64) {
	c.Sent += packets
	if level == 0 {
		c.top += packets
	} else {
		c.Rare().byLevel[level] += packets
	}
}

// Rest returns a copy of the rare counts, and the data packets at each level.
func (c *Counts) Rest() (rare RareCounts, byLevel [wire.Lanes]uint64) {
	if c.rare != nil {
		rare = *c.rare
	}
	byLevel = rare.byLevel
	byLevel[0] = c.top
	return rare, byLevel
}
