package capture

import (
	"cmp"
	"errors"
	"fmt"
	"math/bits"
	"time"

	"github.com/qclimb/qclimb/internal/transport/wire"
)

const (
	// usualDatagram fits a 1,500-byte IPv4 packet, the size at which a connection starts.
	usualDatagram = 1472
	// filler stands in for bytes that were not captured. It is valid in the fields that are
	// not used here, and not as an Ack's verdict, so that Parse fails if the Ack cannot be sized.
	filler = 3
)

type qclimbState struct {
	datagram      int // the size of a full one, or 0
	challenge     uint64
	challengeSize int
}

func (f *finder) takeUDP(p *Packet) error {
	for d := range SplitTrain(p.Payload, p.Length) {
		id, ok := wire.ID(d.Bytes)
		if !ok {
			f.skipUnparsed(p, d)
			return nil
		}
		var packet wire.Packet
		header, err := f.parse(&packet, d)
		if packet.Framed || packet.Protection == wire.Sealed {
			if c := f.find(key{id: id}); c != nil && c.genuine {
				return fmt.Errorf("packet %d is of an encrypted or multiplexed qclimb connection, whose flows a capture does not show: "+
					"filter it out, or have the program record a trace with its predictor's Record", p.Number)
			}
			f.skipped[hiddenQclimb]++
			return nil
		}
		if err == nil {
			f.takeDatagram(p, &packet, d, header)
			continue
		}
		// Only the first header tells of the snap length; a later one is made up for by the Acks.
		switch c := f.find(key{id: id}); {
		case d.Length < p.Length:
		case c == nil || !c.genuine:
			f.skipUnparsed(p, d)
		case len(d.Bytes) == d.Length:
			f.skipped[malformed]++
		case p.tunnels > 0:
			f.skipped[snappedInTunnel]++
		case packet.Kind == wire.Data:
			return snapError(p.Number)
		}
	}
	return nil
}

// skipUnparsed counts a datagram that belongs to no known connection.
func (f *finder) skipUnparsed(p *Packet, d Datagram) {
	if p.tunnels > 0 && len(d.Bytes) < min(d.Length, wire.DataHeaderSize) {
		f.skipped[snappedInTunnel]++
	} else {
		f.skipped[otherUDP]++
	}
}

// parse fills packet from d, and returns the size of all but its payload.
func (f *finder) parse(packet *wire.Packet, d Datagram) (header int, err error) {
	b := d.Bytes
	err = packet.Parse(b)
	if errors.Is(err, wire.ErrTruncated) && len(b) < d.Length && len(b) >= wire.DataHeaderSize {
		f.padded = append(f.padded[:0], b...)
		for len(f.padded) < min(d.Length, usualDatagram) {
			f.padded = append(f.padded, filler)
		}
		b = f.padded
		err = packet.Parse(b)
	}
	return len(b) - len(packet.Payload), err
}

func (f *finder) takeDatagram(p *Packet, packet *wire.Packet, d Datagram, header int) {
	at := time.Duration(p.Time.UnixNano())
	s := f.qclimbStream(p, packet, packet.ID)
	switch packet.Kind {
	case wire.Hello:
		s.reverse.expectAnswer(at, 0)
		return
	case wire.Welcome:
		s.noteAnswer(at, 0)
		granted := f.qclimbStream(p, packet, packet.Token)
		granted.lag, granted.hasLag = s.lag, s.hasLag
		granted.reverse.expectAnswer(at, 0)
		s = granted
	case wire.Challenge:
		s.qclimb.challenge, s.qclimb.challengeSize = packet.Token, d.Length
	case wire.Response:
		if q := &s.reverse.qclimb; q.challenge == packet.Token {
			q.datagram = max(q.datagram, q.challengeSize)
		}
	default:
	}
	if _, ok := packet.Opening(); ok {
		s.conn.begin(at)
		s.noteAnswer(at, 0)
	}
	if packet.Has(wire.HasAck) {
		s.reverse.takeQclimbAck(at, &packet.Ack, header-len(d.Bytes))
	}
	if packet.Kind == wire.Data {
		if s.conn.lastPacket != p.Number {
			s.conn.dataPackets, s.conn.lastPacket = s.conn.dataPackets+1, p.Number
		}
		s.takeQclimbData(at, packet, d, header)
	}
}

// qclimbStream goes by the ID alone, which outlasts a change of address.
func (f *finder) qclimbStream(p *Packet, packet *wire.Packet, id uint64) *stream {
	c := f.find(key{id: id})
	if packet.Has(wire.FromListener) {
		if c == nil {
			c = f.open(key{id: id}, p.To, p.From)
		}
		return &c.fromServer
	}
	if c == nil {
		c = f.open(key{id: id}, p.From, p.To)
	}
	return &c.fromClient
}

// begin notes that the capture holds the connection's handshake.
func (c *connection) begin(at time.Duration) {
	c.genuine = true
	for _, s := range []*stream{&c.fromClient, &c.fromServer} {
		if !s.placed {
			s.place(at, 0, false)
		}
	}
}

// takeQclimbAck takes an Ack of which the last so many bytes, if above zero, were not captured.
func (s *stream) takeQclimbAck(at time.Duration, ack *wire.Ack, missing int) {
	const fixedSize, afterCumulative, afterWindow = 31, 15, 19
	seen := fixedSize + 4*bits.OnesCount8(ack.Heard) + 8*ack.RangeCount - missing
	if seen < afterCumulative || !s.takeAck(at, ack.Cumulative) {
		return
	}
	s.conn.genuine = true
	switch ack.Verdict {
	case wire.Retransmit:
		s.noteLoss(at)
	case wire.Update:
		s.releasedAt = at
	case wire.InOrder:
	}
	if seen >= afterWindow {
		s.noteWindow(at, ack.Limit <= s.latest.end+s.latest.most)
	}
}

func (s *stream) takeQclimbData(at time.Duration, packet *wire.Packet, d Datagram, header int) {
	size := int64(d.Length - header)
	g := segment{at: at, start: packet.Offset, end: packet.Offset + size, mayBeRepair: packet.Has(wire.AckNow)}
	lastSize, usual := d.Length, usualDatagram
	if s.conn.server.Addr().Is6() {
		usual -= ipv6Size - ipv4Size
	}
	if len(d.Bytes) == d.Length && d.Length >= wire.MinDatagram && d.Length > s.qclimb.datagram {
		s.qclimb.datagram = d.Length
	}
	if len(d.Bytes) < d.Length && d.Length > wire.MinDatagram && !packet.Has(wire.Fin) {
		lastSize = g.allowForHiddenHeaders(d.Length, max(s.qclimb.datagram, usual))
	}
	switch isFull := lastSize >= max(cmp.Or(s.qclimb.datagram, usual), fullSegment); {
	case isFull && packet.Has(wire.AckNow):
		g.backlog = pressed
	case isFull:
		g.backlog = full
	case packet.Has(wire.AckNow):
		g.backlog = small
	}
	if s.placed && g.start > s.latest.end+maxLeap {
		s.conn.leaps++
		s.finish()
		s.placed = false
	}
	if s.start < s.latest.end && g.start >= s.latest.end && g.start <= s.latest.end+s.latest.most {
		s.conn.genuine = true // one direction alone was captured
	}
	if size > 0 {
		s.takeData(g)
	}
	if packet.Has(wire.Fin) {
		s.takeEnd(at, g.end)
	}
}

// allowForHiddenHeaders shortens g, which was taken for one datagram of a length, because it may be
// a train. It returns the size of the last datagram, if the others have the size that is expected.
func (g *segment) allowForHiddenHeaders(length, expected int) (lastSize int) {
	size := g.end - g.start
	g.firstEnd = g.end - min(int64(max(length-expected, 0)), size)
	mostHidden := (length-1)/wire.MinDatagram*wire.DataHeaderSize + wire.MaxAckSize
	g.most = min(int64(mostHidden), max(size-1, 0))
	g.end -= g.most
	g.likely = max(g.most-int64((length-1)/expected*wire.DataHeaderSize), 0)
	return (length-1)%expected + 1
}
