package reorder

import (
	"slices"

	"github.com/qclimb/qclimb/internal/transport/containers/pages"
	"github.com/qclimb/qclimb/internal/transport/containers/rangeset"
	"github.com/qclimb/qclimb/internal/transport/containers/ring"
	"github.com/qclimb/qclimb/internal/transport/wire"
)

// A receiver keeps at most freePieces separate pieces, and one more for each bytesPerPiece that they span.
// Full packets, with every other one lost, stay below that limit. A flood of tiny pieces does not.
const (
	freePieces    = 256
	bytesPerPiece = 2048
)

// Receiver reassembles a stream and watches each lane for gaps. Its zero value is ready.
type Receiver struct {
	data       pages.Buffer
	read       int64  // the application has taken everything below
	loan       []byte // takes the bytes from read on, in place of data; its length is how many it has
	cumulative int64  // everything below has arrived
	end        int64  // one above the end-of-stream mark, or 0 while that is unknown

	// Each is nil until it is needed. A stream that shares its connection has no packet numbers of its own.
	ahead   *ahead
	numbers *numbers

	lost      bool   // a lane has shown a gap since the last Ack
	dropped   bool   // Drop has been called
	redundant uint32 // packets that brought no new byte
}

// ahead is what has arrived above the cumulative offset.
type ahead struct {
	pieces rangeset.Set
	recent ring.Queue[int64] // an offset in each of the pieces that grew last
}

// numbers are those of the packets that have arrived.
type numbers struct {
	heard uint8              // bit i is set once lane i has had a packet
	next  [wire.Lanes]uint32 // one above the highest in each lane
	seen  [wire.Lanes]uint64 // bit i is packet number next-1-i
}

func (r *Receiver) pieces() []Range {
	if r.ahead == nil {
		return nil
	}
	return r.ahead.pieces.Ranges()
}

// Arrive notes a packet's number in its lane. It returns false for a copy made by the network.
func (r *Receiver) Arrive(lane int, number uint32) bool {
	if r.numbers == nil {
		r.numbers = new(numbers)
	}
	n := r.numbers
	n.heard |= 1 << lane
	skipped := distance(number, n.next[lane])
	if skipped >= 0 {
		r.lost = r.lost || skipped > 0
		n.next[lane] = number + 1
		n.seen[lane] = n.seen[lane]<<(uint(skipped)+1) | 1
		return true
	}
	bit := uint64(1) << uint(-(skipped + 1))
	fresh := n.seen[lane]&bit == 0
	n.seen[lane] |= bit
	return fresh
}

// Store keeps a packet's payload; fin says that the stream ends with it. The caller enforces
// flow control. Store refuses what contradicts the stream's end, and floods of tiny pieces.
func (r *Receiver) Store(offset int64, payload []byte, fin bool) bool {
	piece := Range{Start: offset, End: offset + int64(len(payload))}
	if fin {
		piece.End++
	}
	if !r.fitsEnd(piece, fin) {
		return false
	}
	piece.Start = max(piece.Start, r.cumulative)
	if !r.isNew(piece) {
		r.redundant++
		return true
	}
	if piece.Start > r.cumulative && !r.hasRoomFor(piece) {
		return false
	}
	if fin {
		r.end = piece.End
	}
	if !r.dropped {
		r.keep(payload[piece.Start-offset:], piece.Start)
	}
	r.join(piece)
	return true
}

func (r *Receiver) isNew(piece Range) bool {
	if r.ahead == nil {
		return piece.Start < piece.End
	}
	_, isNew := r.ahead.pieces.FirstGap(piece)
	return isNew
}

func (r *Receiver) keep(fresh []byte, offset int64) {
	if offset == r.read+int64(len(r.loan)) && len(r.pieces()) == 0 {
		n := min(len(fresh), cap(r.loan)-len(r.loan))
		r.loan = append(r.loan, fresh[:n]...)
		fresh, offset = fresh[n:], offset+int64(n)
		if n > 0 {
			r.data.Discard(offset)
		}
	}
	if len(fresh) > 0 {
		r.data.WriteAt(fresh, offset)
	}
}

// Lend has bytes that arrive in order stored straight into p, until Reclaim. It reports false, and
// does nothing, if there are bytes to take first or another loan. Take gives nothing meanwhile.
func (r *Receiver) Lend(p []byte) bool {
	if r.Lent() || r.read < r.cumulative || len(p) == 0 {
		return false
	}
	r.loan = p[:0:len(p)]
	return true
}

// Lent reports whether there is a loan.
func (r *Receiver) Lent() bool { return r.loan != nil }

// Reclaim ends the loan. It fills the rest as Take would, and returns how many bytes it holds.
func (r *Receiver) Reclaim() int {
	loan := r.loan
	r.loan = nil
	r.read += int64(len(loan))
	return len(loan) + r.Take(loan[len(loan):cap(loan)])
}

func (r *Receiver) highest() int64 {
	if pieces := r.pieces(); len(pieces) > 0 {
		return pieces[len(pieces)-1].End
	}
	return r.cumulative
}

func (r *Receiver) fitsEnd(piece Range, fin bool) bool {
	switch {
	case r.end == 0:
		return !fin || piece.End > r.highest()
	case fin:
		return piece.End == r.end
	default:
		return piece.End < r.end
	}
}

func (r *Receiver) hasRoomFor(piece Range) bool {
	span := r.highest() - r.cumulative
	return int64(len(r.pieces())) < freePieces+span/bytesPerPiece || r.ahead.pieces.Touches(piece)
}

func (r *Receiver) join(piece Range) {
	if piece.Start == r.cumulative && len(r.pieces()) == 0 {
		r.cumulative = piece.End
		return
	}
	if r.ahead == nil {
		r.ahead = new(ahead)
	}
	a := r.ahead
	a.pieces.Add(piece)
	if first := a.pieces.Ranges()[0]; first.Start == r.cumulative {
		r.cumulative = first.End
		a.pieces.Remove(first)
		return
	}
	if a.recent.Len() > 0 && a.pieces.Search(*a.recent.Back()) == a.pieces.Search(piece.Start) {
		*a.recent.Back() = piece.Start
		return
	}
	if a.recent.Len() == wire.MaxRanges {
		a.recent.Pop()
	}
	a.recent.Push(piece.Start)
}

// Urgent reports whether a lane has shown a loss that no Ack has told of.
func (r *Receiver) Urgent() bool { return r.lost }

// Report fills in an Ack's account of the stream and the lanes.
func (r *Receiver) Report(ack *Ack) {
	ack.Cumulative, ack.Redundant = r.cumulative, r.redundant
	ack.Heard, ack.Next = 0, [wire.Lanes]uint32{}
	if n := r.numbers; n != nil {
		ack.Heard, ack.Next = n.heard, n.next
	}
	switch {
	case r.lost:
		ack.Verdict = Retransmit
	case len(r.pieces()) > 0:
		ack.Verdict = Update
	default:
		ack.Verdict = InOrder
	}
	r.lost = false

	pieces := r.pieces()
	if len(pieces) <= wire.MaxRanges {
		ack.RangeCount = copy(ack.Ranges[:], pieces)
		return
	}
	// Earlier Acks have told of the others.
	ack.RangeCount = 0
	for i := range r.ahead.recent.Len() {
		offset := *r.ahead.recent.At(i)
		if offset < r.cumulative {
			continue
		}
		if piece := pieces[r.ahead.pieces.Search(offset)]; !slices.Contains(ack.Selective(), piece) {
			ack.Ranges[ack.RangeCount] = piece
			ack.RangeCount++
		}
	}
}

// Complete reports whether the whole stream, and its end, have arrived.
func (r *Receiver) Complete() bool { return r.end > 0 && r.cumulative == r.end }

// Readable returns how many bytes are in order and unread.
func (r *Receiver) Readable() int {
	if r.Complete() {
		return int(r.end - 1 - r.read)
	}
	return int(r.cumulative - r.read)
}

// Take moves bytes that are in order into p, and returns how many.
func (r *Receiver) Take(p []byte) int {
	n := r.Peek(p)
	if n > 0 {
		r.read += int64(n)
		r.data.Discard(r.read)
	}
	return n
}

// Peek is Take, but leaves the bytes to be taken.
func (r *Receiver) Peek(p []byte) int {
	if r.Lent() || r.dropped {
		return 0
	}
	p = p[:min(len(p), r.Readable())]
	r.data.ReadAt(p, r.read)
	return len(p)
}

// Held returns the bytes of memory that the stream occupies.
func (r *Receiver) Held() int { return r.data.Held() }

// Drop frees all buffered bytes. After it Store only notes what has arrived, and Take gives nothing.
func (r *Receiver) Drop() {
	r.data.Discard(wire.MaxOffset)
	r.dropped = true
}

// Trim frees what an idle receiver does not need.
func (r *Receiver) Trim() {
	if len(r.pieces()) == 0 {
		r.ahead = nil
	}
}
