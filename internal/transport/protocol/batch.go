package protocol

import (
	"slices"

	"github.com/qclimb/qclimb/internal/transport/protocol/path"
	"github.com/qclimb/qclimb/internal/transport/protocol/recovery"
	"github.com/qclimb/qclimb/internal/transport/wire"
)

const (
	// The bounds on a segmented send that Linux carries in one piece.
	maxTrainPackets, maxTrainBytes = 64, 65473
	// batchBytes is how much a batch holds: two full trains, and a short one for a write's tail.
	batchBytes = 2*maxTrainBytes + 16<<10
)

// Train is datagrams for one segmented send: all have Segment bytes but the last, and one DSCP.
type Train struct {
	Data     []byte
	Segment  int
	DSCP     uint8
	Contents Contents
	To       *path.Address // nil is the connection's Peer

	run wire.Range // of the stream, from its first Data packet up to any jump
}

// Contents says what some packets are, which decides what may overtake them on a full socket.
type Contents struct {
	Lanes     recovery.Set // in which they are numbered
	Data, Ack bool
}

// Add includes other packets.
func (c *Contents) Add(other Contents) {
	c.Lanes, c.Data, c.Ack = c.Lanes|other.Lanes, c.Data || other.Data, c.Ack || other.Ack
}

// Batch is what one call of Transmit produces. Its zero value is ready, and it is meant for reuse.
type Batch struct {
	Trains []Train
	ECT    bool     // they are ECN-capable
	Wake   []func() // other connections whose turn has come. Call each, with no lock held

	bytes   []byte     // grows with use, so that a crowd of small senders takes little
	flags   wire.Flags // of every packet
	tag     int        // the room that each leaves at its end, to be sealed
	latest  int        // the size of the latest datagram
	singles bool       // no datagram may join another
	closed  int        // no datagram may join the first so many trains
	scratch wire.Packet
	to      path.Address
}

func (b *Batch) reset() {
	clear(b.Wake)
	b.Trains, b.Wake, b.bytes, b.closed = b.Trains[:0], b.Wake[:0], b.bytes[:0], 0
}

// Size returns the bytes in all the trains.
func (b *Batch) Size() int { return len(b.bytes) }

// room returns how many more datagrams of one size there is space for.
func (b *Batch) room(size int) int { return max(batchBytes-len(b.bytes), 0) / size }

// headerSize returns the length of p without a payload.
func (b *Batch) headerSize(p *wire.Packet) int {
	b.bytes = slices.Grow(b.bytes, wire.DataHeaderSize+wire.SealOverhead+wire.MaxOptionsSize+wire.MaxAckSize)
	return len(p.Append(b.bytes)) - len(b.bytes) + b.tag
}

// add appends a datagram, on the last train if it may join that, and returns its payload for the caller to fill.
func (b *Batch) add(p *wire.Packet, payload int, dscp uint8) []byte {
	start := len(b.bytes)
	b.bytes = p.Append(b.bytes)
	b.bytes = slices.Grow(b.bytes, payload+b.tag)[:len(b.bytes)+payload+b.tag]
	size := len(b.bytes) - start
	b.latest = size
	if !b.joins(size, dscp) {
		b.Trains = append(b.Trains, Train{Segment: size, DSCP: dscp})
	}
	last := &b.Trains[len(b.Trains)-1]
	last.Data = b.bytes[start-len(last.Data):]
	contents := Contents{Data: p.Kind == wire.Data, Ack: p.Has(wire.HasAck)}
	if p.Kind == wire.Data || p.Kind == wire.Probe {
		contents.Lanes = 1 << p.Level
	}
	switch {
	case !contents.Data:
	case !last.Contents.Data:
		last.run = wire.Range{Start: p.Offset, End: p.Offset + int64(min(p.Span, payload))}
	case p.Offset == last.run.End:
		last.run.End += int64(min(p.Span, payload))
	}
	last.Contents.Add(contents)
	return b.bytes[len(b.bytes)-b.tag-payload:][:payload]
}

// addNext is add, for a Data packet that follows the latest in a burst. Most take no more than a copy of its header.
func (b *Batch) addNext(p *wire.Packet, payload int, dscp uint8) []byte {
	last, start := &b.Trains[len(b.Trains)-1], len(b.bytes)
	size, length := b.latest, len(last.Data)
	if b.singles || size != last.Segment || length >= maxTrainPackets*size || length+size > maxTrainBytes || start+size > cap(b.bytes) {
		return b.add(p, payload, dscp)
	}
	b.bytes = b.bytes[:start+size]
	header := b.bytes[start : start+size-payload-b.tag]
	copy(header, b.bytes[start-size:])
	p.Renumber(header)
	last.Data = b.bytes[start-length:]
	if p.Offset == last.run.End {
		last.run.End += int64(min(p.Span, payload))
	}
	return b.bytes[start+len(header):][:payload]
}

func (b *Batch) joins(size int, dscp uint8) bool {
	if b.singles || len(b.Trains) <= b.closed {
		return false
	}
	last := &b.Trains[len(b.Trains)-1]
	length := len(last.Data)
	return last.DSCP == dscp && size <= last.Segment && length%last.Segment == 0 &&
		length < maxTrainPackets*last.Segment && length+size <= maxTrainBytes
}

// firstTrain returns the first run of the stream that is in a train of several datagrams, if there is one.
func (b *Batch) firstTrain() (run wire.Range, found bool) {
	for i := range b.Trains {
		if t := &b.Trains[i]; len(t.Data) > t.Segment && t.run.End > t.run.Start {
			return t.run, true
		}
	}
	return run, false
}

// endTrain makes the next datagram begin a train.
func (b *Batch) endTrain() { b.closed = len(b.Trains) }

// addElsewhere appends a batch's last datagram, which goes to another address than the peer's.
func (b *Batch) addElsewhere(p *wire.Packet, dscp uint8, to path.Address) {
	b.endTrain()
	b.add(p, 0, dscp)
	b.to = to
	b.Trains[len(b.Trains)-1].To = &b.to
}
