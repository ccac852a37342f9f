package wire

const (
	optionOpening = 1
	openingSize   = 14

	// MinDatagram is the UDP payload that every path must carry: IPv4's 576 bytes, less headers.
	MinDatagram = 548
	// HelloSize is what a Hello is padded to, so that the answer is never the larger.
	HelloSize = 64
)

// Options are the known members of a packet's option block. Unknown ones are skipped.
type Options struct {
	HasOpening bool
	Opening    Opening
}

// Opening is what one side must know of the other before its first packet.
type Opening struct {
	Nonce       uint64 // the dialler's, from which the connection ID was made
	Window      int    // how many bytes the other side may send before any Ack
	MaxDatagram int    // the largest UDP payload that this side sends or wants
}

func (o *Options) append(b []byte) []byte {
	if !o.HasOpening {
		return append(b, 0)
	}
	b = append(b, 2+openingSize, optionOpening, openingSize)
	b = be.AppendUint64(b, o.Opening.Nonce)
	b = be.AppendUint32(b, uint32(o.Opening.Window))
	return be.AppendUint16(b, uint16(o.Opening.MaxDatagram))
}

func (o *Options) parse(b []byte) (rest []byte, err error) {
	*o = Options{}
	block, rest, ok := cutCounted(b)
	if !ok {
		return nil, ErrTruncated
	}
	for len(block) > 0 {
		var value []byte
		kind := block[0]
		if value, block, ok = cutCounted(block[1:]); !ok {
			return nil, ErrTruncated
		}
		if kind != optionOpening {
			continue
		}
		if len(value) < openingSize {
			return nil, ErrTruncated
		}
		window, datagram := be.Uint32(value[8:]), be.Uint16(value[12:])
		if window > MaxWindow || datagram < MinDatagram {
			return nil, ErrField
		}
		o.HasOpening, o.Opening = true, Opening{be.Uint64(value), int(window), int(datagram)}
	}
	return rest, nil
}

// cutCounted splits off a length byte and that many bytes.
func cutCounted(b []byte) (value, rest []byte, ok bool) {
	if len(b) == 0 || len(b) <= int(b[0]) {
		return nil, nil, false
	}
	end := 1 + int(b[0])
	return b[1:end], b[end:], true
}

// Opening returns the packet's opening option, if it has one.
func (p *Packet) Opening() (Opening, bool) {
	return p.Options.Opening, p.Has(HasOptions) && p.Options.HasOpening
}

// SetOpening attaches the opening option.
func (p *Packet) SetOpening(o Opening) {
	p.Flags |= HasOptions
	p.Options = Options{HasOpening: true, Opening: o}
}
