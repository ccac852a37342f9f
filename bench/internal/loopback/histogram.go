package loopback

import (
	"math"
	"math/bits"
	"sync/atomic"
	"time"
)

// precision is how many bits of a time are kept after the first, for an error of at most 0.4%.
const precision = 7

// histogram counts times from many goroutines, in fixed memory.
type histogram [(64 - precision) << precision]atomic.Int64

func (h *histogram) add(d time.Duration) {
	shift := max(0, bits.Len64(uint64(d))-precision-1)
	h[shift<<precision+int(d>>shift)].Add(1)
}

func (h *histogram) count() (n int64) {
	for i := range h {
		n += h[i].Load()
	}
	return n
}

// quantile returns the middle of the bucket that holds the time of that rank.
func (h *histogram) quantile(q float64) time.Duration {
	rank := int64(math.Ceil(q * float64(h.count())))
	i := 0
	for seen := h[0].Load(); seen < rank; seen += h[i].Load() {
		i++
	}
	shift := max(0, i>>precision-1)
	return time.Duration(i-shift<<precision)<<shift + 1<<shift/2
}
