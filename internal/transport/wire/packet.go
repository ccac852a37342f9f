// Package wire is the packet format. docs/protocol.md is its specification.
package wire

import (
	"encoding/binary"
	"errors"
)

const (
	// Version is the first byte of every packet that is not sealed.
	Version = 1
	// Lanes is the number of priority levels that a header can name.
	Lanes = 8

	// HeaderSize is the part that every packet begins with.
	HeaderSize = 12
	// DataHeaderSize is the overhead of a Data packet with no options and no Ack.
	DataHeaderSize = HeaderSize + 4 + 8
	// LeastCharge is the least that a Data packet counts against a window, so that tiny writes cannot flood a path.
	LeastCharge = 256
	// MaxOffset bounds stream offsets, so that sums of them cannot overflow.
	MaxOffset = 1 << 62
)

// Kind says what follows the header.
type Kind uint8

// The kinds of packet.
const (
	Hello     Kind = iota + 1 // asks a listener for a connection ID
	Welcome                   // grants one
	Data                      // carries stream bytes, numbered in a lane
	Probe                     // takes a number in a lane and asks for an Ack at once
	PureAck                   // carries an Ack alone
	Reset                     // says that its sender has no such connection
	Challenge                 // tests an address or a packet size
	Response                  // echoes a Challenge's token

	framedData // is Data in all but its payload, so a Packet has it as Data that is Framed
)

// Flags are the header's single bits.
type Flags uint8

// The flags. HasAck and HasOptions announce parts of the packet.
const (
	FromListener Flags = 1 << iota // sent by the accepting side, so a reflected packet is never taken for the peer's
	HasAck
	HasOptions
	Fin     // the stream ends after this payload
	AckNow  // the sender is waiting, so do not delay the Ack
	Closed  // the sender's application has closed and reads no more
	Settled // beside Closed: all the sender's bytes have been acknowledged
	NoECT   // the path may drop ECN-capable packets, so this one is not, and answers should not be
)

// Packet is one datagram. Its slices point into the bytes that it was parsed from.
type Packet struct {
	Protection Protection
	Kind       Kind
	Flags      Flags
	Level      uint8  // the lane that it travels in; 0 is the best
	ReplyLevel uint8  // the lane in which its sender wants Acks
	ID         uint64 // the connection, or in Hello and Welcome the dialler's nonce

	Framed bool   // Data: the payload is frames, and Offset is the connection's
	Span   int    // how many offsets those take up, once parsed
	Number uint32 // Data, Probe
	Offset int64  // Data
	Token  uint64 // Challenge, Response; in Welcome, the connection ID

	Options Options // if HasOptions
	Ack     Ack     // if HasAck
	Payload []byte  // Data; padding in other kinds
}

// ErrTruncated and the rest are the reasons for which Parse refuses a datagram.
var (
	ErrTruncated = errors.New("packet is cut short")
	errVersion   = errors.New("unknown protocol version")
	errKind      = errors.New("unknown kind of packet")
	errField     = errors.New("a field is out of range")
)

var be = binary.BigEndian

// ID returns the connection ID of a packet, of which a header is enough.
func ID(b []byte) (id uint64, ok bool) {
	if len(b) < HeaderSize || b[0] != Version && b[0] != SealedVersion {
		return 0, false
	}
	return be.Uint64(b[4:]), true
}

// Has reports whether flag f is set.
func (p *Packet) Has(f Flags) bool { return p.Flags&f != 0 }

// Parse fills p from one datagram. Fields that its kind and flags leave out keep stale values.
func (p *Packet) Parse(b []byte) error {
	if len(b) < HeaderSize {
		return ErrTruncated
	}
	if b[0] != Version && b[0] != SealedVersion {
		return errVersion
	}
	p.Kind, p.Flags = Kind(b[1]), Flags(b[2])
	p.Level, p.ReplyLevel = b[3]>>4&(Lanes-1), b[3]&(Lanes-1)
	p.ID = be.Uint64(b[4:])
	p.Framed = p.Kind == framedData
	if p.Framed {
		p.Kind = Data
	}
	if p.Kind < Hello || p.Kind > Response {
		return errKind
	}
	if b[0] == SealedVersion {
		return p.parseSealed(b)
	}
	p.Protection = Clear
	return p.parseBody(b[HeaderSize:])
}

func (p *Packet) parseBody(b []byte) (err error) {
	if len(b) < int(bodySize[p.Kind]) {
		return ErrTruncated
	}
	switch p.Kind {
	case Data:
		offset := be.Uint64(b[4:])
		if offset >= MaxOffset {
			return errField
		}
		p.Number, p.Offset = be.Uint32(b), int64(offset)
	case Probe:
		p.Number = be.Uint32(b)
	case Welcome, Challenge, Response:
		p.Token = be.Uint64(b)
	}
	b = b[bodySize[p.Kind]:]
	if p.Has(HasOptions) {
		b, err = p.Options.parse(b)
	}
	if err == nil && p.Has(HasAck) {
		b, err = p.Ack.parse(b)
	}
	if err == nil && p.Framed {
		p.Span, err = spanOf(b)
	}
	if err == nil {
		p.Payload = b
	}
	return err
}

// bodySize is the size of each kind's own fields.
var bodySize = [...]uint8{Welcome: 8, Data: 12, Probe: 4, Challenge: 8, Response: 8}

// Append encodes p at the end of b. Unless it is Clear, it has room for a sequence number, and its tag is yet to be added.
func (p *Packet) Append(b []byte) []byte {
	kind := p.Kind
	if kind == Data && p.Framed {
		kind = framedData
	}
	b = append(b, Version, byte(kind), byte(p.Flags), p.Level<<4|p.ReplyLevel)
	b = be.AppendUint64(b, p.ID)
	if p.Protection != Clear {
		b[len(b)-HeaderSize] = SealedVersion
		b = be.AppendUint64(b, 0)
	}
	switch p.Kind {
	case Data:
		b = be.AppendUint32(b, p.Number)
		b = be.AppendUint64(b, uint64(p.Offset))
	case Probe:
		b = be.AppendUint32(b, p.Number)
	case Welcome, Challenge, Response:
		b = be.AppendUint64(b, p.Token)
	}
	if p.Has(HasOptions) {
		b = p.Options.append(b)
	}
	if p.Has(HasAck) {
		b = p.Ack.append(b)
	}
	return append(b, p.Payload...)
}

// Renumber makes a copy of a Data packet's encoding that of p, which differs from it only in its AckNow, Number and Offset.
func (p *Packet) Renumber(b []byte) {
	b[2] = byte(p.Flags)
	body := b[HeaderSize:]
	if p.Protection != Clear {
		body = b[SealedHeaderSize:]
	}
	be.PutUint32(body, p.Number)
	be.PutUint64(body[4:], uint64(p.Offset))
}
