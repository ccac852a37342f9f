package protocol_test

import (
	"math"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/qclimb/qclimb/predict"
)

// guess is an estimator that takes every flow for so many bytes.
type guess int64

func (g guess) BeginWith(time.Duration, predict.Hints) (lower, upper int64, trusted bool) {
	return int64(g), math.MaxInt64, true
}

func (guess) End(int64) {}

func TestASmallWriteThatWasTakenForALargeFlowKeepsItsTurn(t *testing.T) {
	sharedHost(t, func(t *testing.T, n *network, connect func(time.Duration) pair) {
		const size = 60_000
		small := connect(0)
		small.from.SetEstimator(guess(10_000_000))
		connect(0).from.unwritten = 5_000_000
		n.run(10 * ms)
		small.from.Announce(n.now, size)
		small.from.Estimate()
		assert.Less(t, n.send(small.from, small.to, size, time.Second), onTheLink(2*size))
	})
}

func TestAFlowOfTheLargestSizeGoesLast(t *testing.T) {
	sharedHost(t, func(t *testing.T, n *network, connect func(time.Duration) pair) {
		const size = 2_000_000
		huge, finite := connect(0), connect(0)
		n.send(huge.from, huge.to, 100, time.Second)
		huge.from.Declare(math.MaxInt64, false)
		huge.from.unwritten = size / 2
		assert.Less(t, n.send(finite.from, finite.to, size, time.Second), onTheLink(size*5/4))
	})
}
