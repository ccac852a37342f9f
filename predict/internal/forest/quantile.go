package forest

import "math"

// The two sides of a distribution. The high side is kept negated, so one search serves both.
const (
	low = iota
	high
)

const (
	points = 8 // in a sketch
	pivot  = 3 // the point that is the leaf's own quantile
)

// ladder places a sketch's points, in quarters of the tail's share. They are densest
// around the share itself, where the forest's quantile falls when its trees agree.
var ladder = [points]int64{0, 2, 3, 4, 6, 8, 16, 32}

// A tail is one side's quantile, and the part of a leaf that each point of a sketch stands for.
type tail struct {
	share   int64
	weights [points]int64
}

func newTail(share int64) tail {
	t := tail{share: share}
	for i := range points {
		t.weights[i] = t.level(i+1) - t.level(i)
	}
	return t
}

// level returns the share of a leaf's targets that lie before point i.
func (t *tail) level(i int) int64 {
	if i == points {
		return Whole
	}
	return min(t.share*ladder[i]/4, Whole)
}

// A sketch is one end of a leaf's distribution, as rising points in 16-bit lanes.
// Each stands for the targets from itself to the next, so it errs only outwards.
type sketch [points / 4]uint64

const (
	laneOnes = 0x0001_0001_0001_0001
	laneTop  = 1 << 15
)

func (s *sketch) lane(i int) int32   { return int32(uint16(s[i/4] >> (i % 4 * 16))) }
func (s *sketch) point(i int) int32  { return s.lane(i) - MaxValue }
func (s *sketch) put(i int, v int32) { s[i/4] |= uint64(v+MaxValue) << (i % 4 * 16) }
func signed(side int, v int32) int32 { return v * int32(1-2*side) }

// quantile returns the least value with more than the tail's share of the forest's conditional
// distribution at or below it. That distribution is the mean of the reached leaves' own.
func (f *Forest) quantile(side int, x *Vector, reached []uint32, scratch []sketch) int32 {
	// A mixture's quantile lies between the least and the greatest of its parts'.
	lo, hi := int32(math.MaxInt32), int32(math.MinInt32)
	for _, i := range reached {
		l := &f.leaves[i]
		own := l.sketches[side].point(pivot) + signed(side, x.base(l.base))
		lo, hi = min(lo, own), max(hi, own)
	}
	if lo == hi || f.tails[side].share == 0 {
		return lo
	}
	return f.bisect(side, x, reached, scratch[:len(reached)], lo, hi)
}

func (f *Forest) bisect(side int, x *Vector, reached []uint32, placed []sketch, lo, hi int32) int32 {
	// Each lane holds its point plus its base, plus 2*MaxValue on the high side and
	// MaxValue on the low, which keeps it from 0 to 3*MaxValue.
	bias := int32(side) * MaxValue
	for t, i := range reached {
		l := &f.leaves[i]
		shift := uint64(bias+signed(side, x.base(l.base))) * laneOnes
		placed[t] = sketch{l.sketches[side][0] + shift, l.sketches[side][1] + shift}
	}
	tail := &f.tails[side]
	for lo < hi {
		mid := (lo + hi) >> 1
		if tail.weightUpTo(mid+bias+MaxValue, placed) > tail.share*int64(len(placed)) {
			hi = mid
		} else {
			lo = mid + 1
		}
	}
	return lo
}

// weightUpTo sums the weights of all lanes that hold at most limit. It compares four lanes
// at once: the top bit of each survives the subtraction only if the lane is not above limit.
func (t *tail) weightUpTo(limit int32, sketches []sketch) (sum int64) {
	limits := uint64(limit|laneTop) * laneOnes
	var first, last uint64
	for i := range sketches {
		first += (limits - sketches[i][0]) >> 15 & laneOnes
		last += (limits - sketches[i][1]) >> 15 & laneOnes
	}
	for i := range points / 2 {
		sum += t.weights[i]*int64(uint16(first)) + t.weights[i+points/2]*int64(uint16(last))
		first, last = first>>16, last>>16
	}
	return sum
}
