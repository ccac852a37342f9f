package stream

import (
	"io"

	"github.com/qclimb/qclimb/internal/transport/wire"
	"github.com/qclimb/qclimb/reorder"
)

// nearLimit is how close to its limit a sender must be to hear at once that the limit has moved.
const nearLimit = 64 << 10

// Receiver is the incoming half. It embeds the reassembly, which also follows each lane's packet numbers.
type Receiver struct {
	reorder.Receiver
	taken      int64 // read by the application
	advertised int64 // the limit in the latest Ack
	offered    int64 // and the highest in any
	expected   int64 // where the latest packet ended
	highest    int64 // and where the furthest did
	window     int32 // as the host's memory allows
	level      uint8 // of the latest packet
	closed     bool  // by the application
	stopped    error // why no more will arrive
}

// NewReceiver returns a receiver whose peer was first offered that window.
func NewReceiver(window int) Receiver {
	return Receiver{window: int32(window), advertised: int64(window), offered: int64(window)}
}

// SetWindow says how many unread bytes it may hold.
func (r *Receiver) SetWindow(bytes int) { r.window = int32(bytes) }

// Limit returns the offset below which flow control lets bytes in.
func (r *Receiver) Limit() int64 { return r.taken + int64(r.window) }

// OnData keeps a Data packet's bytes unless they must be refused. It jumped if it opened or closed a gap.
func (r *Receiver) OnData(p *wire.Packet) (kept, jumped bool) {
	return r.Keep(p.Offset, p.Payload, p.Has(wire.Fin), p.Level, r.Limit())
}

// Keep is OnData for bytes that must end within a limit.
func (r *Receiver) Keep(offset int64, bytes []byte, fin bool, level uint8, limit int64) (kept, jumped bool) {
	end, before := offset+int64(len(bytes)), r.Readable()
	// The stream's end needs no room, so it may pass a limit that has shrunk.
	fits := end <= limit || len(bytes) == 0 && end <= max(r.offered, r.highest)
	if !fits || !r.Store(offset, bytes, fin) {
		return false, false
	}
	jumped = offset != r.expected || r.Readable()-before > len(bytes)
	r.expected, r.highest, r.level = end, max(r.highest, end), level
	return true, jumped
}

// unkept stands for the bytes of offsets that are only counted.
var unkept [wire.MaxSpan]byte

// NewCounter returns the receiver of a multiplexed connection's own offsets. It keeps no bytes, since the streams do.
func NewCounter() Receiver {
	r := NewReceiver(wire.ConnectionWindow)
	r.Drop()
	return r
}

// Count is OnData for such a receiver, and a packet of frames.
func (r *Receiver) Count(p *wire.Packet) (kept, jumped bool) {
	before := r.Readable()
	kept, jumped = r.Keep(p.Offset, unkept[:p.Span], false, p.Level, r.Limit())
	r.Consume(r.Readable() - before)
	return kept, jumped
}

// Highest returns where the furthest bytes that have arrived end.
func (r *Receiver) Highest() int64 { return r.highest }

// Overtaken reports whether data from further on in the stream has arrived before this offset.
func (r *Receiver) Overtaken(offset int64) bool { return offset < r.highest }

// Level returns the level at which the latest data came.
func (r *Receiver) Level() int { return int(r.level) }

// Advertise fills in an Ack's account of what has arrived, and its flow-control limit.
func (r *Receiver) Advertise(ack *wire.Ack) {
	r.Report(ack)
	ack.Limit = r.Offer()
}

// Offer returns the limit, which the peer is about to be told.
func (r *Receiver) Offer() int64 {
	r.advertised = r.Limit()
	r.offered = max(r.offered, r.advertised)
	return r.advertised
}

// Offered returns the limit that it was told last, and the highest ever.
func (r *Receiver) Offered() (latest, highest int64) { return r.advertised, r.offered }

// Consume counts n bytes as read.
func (r *Receiver) Consume(n int) { r.taken += int64(n) }

// UpdateDue reports whether the sender should hear of the limit at once, because
// it has moved by half the window and the sender is near the old one.
func (r *Receiver) UpdateDue() bool {
	half := int64(r.window / 2)
	return r.Limit()-r.advertised >= half && r.advertised-r.highest < min(half, nearLimit) && !r.Complete()
}

// Consumed returns how many bytes the application has read.
func (r *Receiver) Consumed() int64 { return r.taken }

// Ready reports whether a reader would get bytes or an error.
func (r *Receiver) Ready() bool { return r.Readable() > 0 || r.Err() != nil }

// Err returns what follows the last byte, once that has been read. Only a whole stream ends in io.EOF.
func (r *Receiver) Err() error {
	switch {
	case r.Readable() > 0:
		return nil
	case r.Complete():
		return io.EOF
	}
	return r.stopped
}

// Stop says that no more will arrive. What has arrived stays readable.
func (r *Receiver) Stop(cause error) { r.stopped = cause }

// Close throws away what is unread, because the application reads no more.
func (r *Receiver) Close() {
	r.closed = true
	r.Drop()
}

// Closed reports whether Close has been called.
func (r *Receiver) Closed() bool { return r.closed }
