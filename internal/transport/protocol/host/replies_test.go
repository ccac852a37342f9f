package host

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
)

// reserveAll returns the credit that 200 requests get, of those that get more than the least.
func reserveAll(r *Replies, now time.Duration) (total int) {
	for range 200 {
		if v := r.Reserve(now, 0, InitialWindow, InitialWindow); v.Bytes > LeastAllowance {
			total += int(v.Bytes)
		}
	}
	return total
}

func TestRepliesShareABoundWhateverTheClockReads(t *testing.T) {
	for _, now := range []time.Duration{0, replyEpoch, 1 << 32 * replyEpoch} {
		var r Replies
		assert.Equal(t, 5*InitialWindow, reserveAll(&r, now))
		assert.Zero(t, reserveAll(&r, now+replyEpoch), "they are still due")
		assert.Equal(t, 5*InitialWindow, reserveAll(&r, now+2*replyEpoch), "they have lapsed")
	}
}

func TestRepliesThatOverflowTogetherShrinkTheBound(t *testing.T) {
	var r Replies
	for range 100 {
		r.OnDemand(Reservation{Bytes: LeastAllowance}, 0)
	}
	assert.Equal(t, 105*InitialWindow, reserveAll(&r, 0))
	for range 60 {
		r.OnLoss()
	}
	assert.Equal(t, 55*InitialWindow, reserveAll(&r, time.Second))
}
