package model

import (
	"math"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qclimb/qclimb/predict/internal/forest"
)

func TestLeastAndGreatestInvertCodeOf(t *testing.T) {
	for c := Code(1); c < forest.MaxValue; c++ {
		least, greatest := Least(c), Greatest(c)
		require.True(t, CodeOf(least-1) < c && c <= CodeOf(least), "code %d", c)
		require.True(t, CodeOf(greatest) <= c && c < CodeOf(greatest+1), "code %d", c)
		require.LessOrEqual(t, greatest-least, least/256, "code %d", c)
	}
	assert.Zero(t, CodeOf(math.MinInt64))
	assert.Equal(t, int64(math.MaxInt64), Greatest(CodeOf(math.MaxInt64)))
}

// Stored models depend on these values.
func TestFeatures(t *testing.T) {
	var h History
	for i, size := range []int64{1 << 30, 1, 1024, 3, 1024, 4} {
		h.Begin(time.Hour + time.Duration(i)*512*time.Microsecond)
		h.End(CodeOf(size), Code(100+i))
	}
	h.Begin(time.Hour + 4096*time.Microsecond)
	var x forest.Vector
	h.features(&x, Given{Peer: 7, Label: 8, FirstWrite: 9, Request: 10})
	assert.Equal(t, forest.Vector{
		3328, 2944, 7,
		768, 2816, 640, 2816, 256,
		6271, 5183, 6271, 4991,
		2560, 384, 2560, 512,
		0, 9, 10, 8, 105,
	}, x)

	h.Begin(2 * time.Hour)
	h.features(&x, Given{})
	assert.Equal(t, CodeOf(10_000_000), x[featureStart])
}
