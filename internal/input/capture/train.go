package capture

import (
	"bytes"
	"iter"

	"github.com/qclimb/qclimb/internal/transport/wire"
)

// Datagram is a part of a UDP payload that begins with a packet's header.
type Datagram struct {
	Bytes  []byte // as much as was captured
	Length int    // as sent; if Bytes is shorter, it may take in more packets that cannot be seen
}

// SplitTrain cuts a UDP payload, of which length bytes were sent, into qclimb's datagrams.
// A capture on a host shows them joined by GSO or GRO, and does not say at what size.
// Any other payload is given whole.
func SplitTrain(payload []byte, length int) iter.Seq[Datagram] {
	return func(yield func(Datagram) bool) {
		rest, left := payload, length
		for size := segmentSize(payload); size > 0 && len(rest) >= size+wire.HeaderSize; {
			if !yield(Datagram{rest[:size], size}) {
				return
			}
			rest, left = rest[size:], left-size
		}
		yield(Datagram{rest, left})
	}
}

// segmentSize returns the distance at which the first header's version and connection ID repeat
// to the end, or 0. The ID is 64 random bits, so a payload does not hold it by chance.
func segmentSize(train []byte) int {
	const idAt = 4
	id, ok := wire.ID(train)
	if !ok || wire.Kind(train[wire.KindAt]) == wire.Welcome { // which travels alone, and repeats its ID as the nonce
		return 0
	}
	found := bytes.Index(train[wire.HeaderSize:], train[idAt:wire.HeaderSize])
	size := wire.HeaderSize + found - idAt
	if size < wire.HeaderSize {
		return 0
	}
	for at := size; at+wire.HeaderSize <= len(train); at += size {
		if next, ok := wire.ID(train[at:]); !ok || next != id {
			return 0
		}
	}
	return size
}
