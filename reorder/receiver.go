package reorder

import (
	"slices"

	"github.com/qclimb/qclimb/internal/pages"
	"github.com/qclimb/qclimb/internal/rangeset"
	"github.com/qclimb/qclimb/internal/ring"
	"github.com/qclimb/qclimb/internal/wire"
)

// A sender of full packets leaves at most one piece for every two packets of the span that
// it has sent. The allowance is above that, and far below what tiny pieces would need.
const (
	freePieces    = 256
	bytesPerPiece = 2048
)

// Receiver reassembles a stream and watches each lane for gaps. Its zero value is ready.
type Receiver struct {
	data       pages.Buffer
	read       int64 // the application has taken everything below
	cumulative int64
	pieces     rangeset.Set      // received above cumulative
	recent     ring.Queue[int64] // an offset in each of the pieces that grew last
	end        int64             // one above the end-of-stream mark, or 0 while that is unknown

	next      [wire.Lanes]uint32
	seen      [wire.Lanes]uint64 // bit i is packet number next-1-i
	heard     uint8
	lost      bool // a lane has shown a gap since the last Ack
	redundant uint32
}

// Arrive notes a packet's number in its lane. It returns false for a copy made by the network.
func (r *Receiver) Arrive(lane int, number uint32) bool {
	r.heard |= 1 << lane
	ahead := distance(number, r.next[lane])
	if ahead >= 0 {
		r.lost = r.lost || ahead > 0
		r.next[lane] = number + 1
		r.seen[lane] = r.seen[lane]<<(uint(ahead)+1) | 1
		return true
	}
	bit := uint64(1) << uint(-(ahead + 1))
	fresh := r.seen[lane]&bit == 0
	r.seen[lane] |= bit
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
	if _, isNew := r.pieces.FirstGap(piece); !isNew {
		r.redundant++
		return true
	}
	if piece.Start > r.cumulative && !r.hasRoomFor(piece) {
		return false
	}
	if fin {
		r.end = piece.End
	}
	if fresh := payload[piece.Start-offset:]; len(fresh) > 0 {
		r.data.WriteAt(fresh, piece.Start)
	}
	r.join(piece)
	return true
}

func (r *Receiver) highest() int64 {
	if pieces := r.pieces.Ranges(); len(pieces) > 0 {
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
	return int64(r.pieces.Len()) < freePieces+span/bytesPerPiece || r.pieces.Touches(piece)
}

func (r *Receiver) join(piece Range) {
	if piece.Start == r.cumulative && r.pieces.Len() == 0 {
		r.cumulative = piece.End
		return
	}
	r.pieces.Add(piece)
	if first := r.pieces.Ranges()[0]; first.Start == r.cumulative {
		r.cumulative = first.End
		r.pieces.Remove(first)
		return
	}
	if r.recent.Len() > 0 && r.pieces.Search(*r.recent.Back()) == r.pieces.Search(piece.Start) {
		*r.recent.Back() = piece.Start
		return
	}
	if r.recent.Len() == wire.MaxRanges {
		r.recent.Pop()
	}
	r.recent.Push(piece.Start)
}

// Urgent reports whether a lane has shown a loss that no Ack has told of.
func (r *Receiver) Urgent() bool { return r.lost }

// Report fills in an Ack's account of the stream and the lanes.
func (r *Receiver) Report(ack *Ack) {
	ack.Cumulative, ack.Redundant = r.cumulative, r.redundant
	ack.Heard, ack.Next = r.heard, r.next
	switch {
	case r.lost:
		ack.Verdict = Retransmit
	case r.pieces.Len() > 0:
		ack.Verdict = Update
	default:
		ack.Verdict = InOrder
	}
	r.lost = false

	pieces := r.pieces.Ranges()
	if len(pieces) <= wire.MaxRanges {
		ack.RangeCount = copy(ack.Ranges[:], pieces)
		return
	}
	// Earlier Acks have told of the others.
	ack.RangeCount = 0
	for i := range r.recent.Len() {
		offset := *r.recent.At(i)
		if offset < r.cumulative {
			continue
		}
		if piece := pieces[r.pieces.Search(offset)]; !slices.Contains(ack.Selective(), piece) {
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
	p = p[:min(len(p), r.Readable())]
	r.data.ReadAt(p, r.read)
	r.read += int64(len(p))
	r.data.Discard(r.read)
	return len(p)
}

// Held returns the bytes of memory that the stream occupies.
func (r *Receiver) Held() int { return r.data.Held() }

// Drop frees all buffered bytes. Neither Store nor Take may be called after it.
func (r *Receiver) Drop() { r.data.Discard(wire.MaxOffset) }

// Trim frees what an idle receiver does not need.
func (r *Receiver) Trim() {
	r.data.Trim()
	r.pieces.Trim()
	if r.pieces.Len() == 0 {
		r.recent = ring.Queue[int64]{}
	}
}
