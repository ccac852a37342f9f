package forest

import (
	"context"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// noisy has targets near feature 1 when feature 0 is low, and near 3000 when it is high.
func noisy(seed uint64, n int) []Sample {
	r := rand.New(rand.NewPCG(seed, 0))
	samples := make([]Sample, n)
	for i := range samples {
		s := &samples[i]
		for f := range 4 {
			s.X[f] = 1000 + uint16(r.IntN(8000))
		}
		s.Y = 3000 + uint16(r.IntN(1000))
		if s.X[0] < 5000 {
			s.Y = s.X[1] + uint16(r.IntN(100))
		}
	}
	return samples
}

func train(t testing.TB, samples []Sample, trees, share int) *Forest {
	t.Helper()
	f, err := Train(context.Background(), samples, Config{
		Trees: trees, Depth: 6, MinLeaf: 64, Below: share, Above: share,
		Tested: []uint8{0, 1, 2, 3}, Tried: 2, Bases: []uint8{1, 2, NoBase},
	})
	require.NoError(t, err)
	return f
}

// exact is the forest of the paper's appendix B, which keeps every sample of every leaf.
type exact struct {
	forest  *Forest
	members map[uint32][]Sample
}

func leavesOf(f *Forest, x *Vector) []uint32 {
	reached := make([]uint32, len(f.roots))
	f.descend(x, reached)
	return reached
}

func newExact(f *Forest, samples []Sample) exact {
	e := exact{f, map[uint32][]Sample{}}
	for _, s := range samples {
		for _, l := range leavesOf(f, &s.X) {
			e.members[l] = append(e.members[l], s)
		}
	}
	return e
}

// shares returns the conditional probabilities of a target under v, of one at v, and of one over it.
func (e exact) shares(x *Vector, v uint16) (under, at, over float64) {
	for _, l := range leavesOf(e.forest, x) {
		base := e.forest.leaves[l].base
		weight := 1 / float64(len(e.members[l])*len(e.forest.roots))
		for _, s := range e.members[l] {
			switch y := clamp(int32(s.Y) - s.X.base(base) + x.base(base)); {
			case y < v:
				under += weight
			case y == v:
				at += weight
			default:
				over += weight
			}
		}
	}
	return under, at, over
}

func TestBoundsAreTheExtremesOfTheLeavesWhenNothingMayBeMissed(t *testing.T) {
	samples := noisy(1, 3000)
	f := train(t, samples, 8, 0)
	e := newExact(f, samples)
	for _, s := range noisy(2, 200) {
		lower, upper := quantiles(f.Bounds(&s.X))
		under, at, _ := e.shares(&s.X, lower)
		require.Zero(t, under)
		require.Positive(t, at)
		_, at, over := e.shares(&s.X, upper)
		require.Zero(t, over)
		require.Positive(t, at)
	}
}

func TestBoundsAreNeverTighterThanTheExactQuantilesAndUsuallyClose(t *testing.T) {
	samples, probes := noisy(1, 3000), noisy(2, 200)
	for _, share := range []int{10_000, 50_000, 250_000, 499_999} {
		f := train(t, samples, 8, share)
		e := newExact(f, samples)
		want := float64(share) / Whole
		var reached float64
		for _, s := range probes {
			lower, upper := quantiles(f.Bounds(&s.X))
			under, atLower, _ := e.shares(&s.X, lower)
			_, atUpper, over := e.shares(&s.X, upper)
			require.LessOrEqual(t, max(under, over), want+1e-9)
			reached += (under + atLower + atUpper + over) / 2
		}
		assert.Greater(t, reached/float64(len(probes)), 0.75*want)
	}
}

func TestForestLearnsWhichBaseFitsAndHowWideToBe(t *testing.T) {
	f := train(t, noisy(1, 8000), 16, 50_000)
	lower, upper := quantiles(f.Bounds(&Vector{2000, 7000, 5000, 5000}))
	assert.InDelta(t, 7005, lower, 10)
	assert.InDelta(t, 7095, upper, 10)
	lower, upper = quantiles(f.Bounds(&Vector{8000, 7000, 5000, 5000}))
	assert.InDelta(t, 3050, lower, 50)
	assert.InDelta(t, 3950, upper, 50)
	assert.True(t, f.Uses(0))
	assert.False(t, f.Uses(4))
}

func TestSplitsPartSteadyTargetsFromErraticOnesOfTheSameMean(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 0))
	samples := make([]Sample, 2000)
	for i := range samples {
		samples[i] = Sample{X: Vector{uint16(i % 2), 0, 0, uint16(r.IntN(100))}, Y: 5000}
		if i%2 == 1 {
			samples[i].Y = uint16(4000 + i%4/2*2000)
		}
	}
	lower, upper := quantiles(train(t, samples, 4, 50_000).Bounds(&Vector{}))
	assert.Equal(t, []uint16{5000, 5000}, []uint16{lower, upper})
}

// The lanes of weightUpTo must not overflow into each other at the ends of the range.
func TestQuantileAgreesWithPlainCountingAtTheLimits(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 0))
	value := func() int32 { return []int32{-MaxValue, MaxValue, r.Int32N(2*MaxValue) - MaxValue}[r.IntN(3)] }
	for range 200 {
		tail, side := newTail(r.Int64N(Whole/2)), r.IntN(2)
		f := &Forest{}
		f.tails[side] = tail
		x := Vector{0, MaxValue, uint16(r.IntN(MaxValue))}
		var reached []uint32
		weights := map[int32]int64{}
		for i := range []uint32{1, 3, MaxTrees}[r.IntN(3)] {
			l := leaf{base: uint8(r.IntN(3))}
			values := make([]int32, points)
			for p := range values {
				values[p] = value()
			}
			slices.Sort(values)
			for p, v := range values {
				l.sketches[side].put(p, v)
				weights[v+signed(side, x.base(l.base))] += tail.weights[p]
			}
			f.leaves, reached = append(f.leaves, l), append(reached, i)
		}
		got := f.quantile(side, &x, reached, make([]sketch, len(reached)))
		var under int64
		for v, weight := range weights {
			if v < got {
				under += weight
			}
		}
		require.LessOrEqual(t, under, tail.share*int64(len(reached)))
		require.Greater(t, under+weights[got], tail.share*int64(len(reached)))
	}
}

func TestATreeHasNoSayWithoutItsBase(t *testing.T) {
	f := train(t, noisy(1, 3000), 8, 0)
	lower, upper := quantiles(f.Bounds(&Vector{2000, 0, 5000, 5000}))
	assert.Equal(t, []uint16{0, MaxValue}, []uint16{lower, upper})
}

func quantiles(b Bounds) (lower, upper uint16) { return b.Lower, b.Upper }

func TestLeastShowsWhatTheQuantileLeavesOut(t *testing.T) {
	samples := slices.Repeat([]Sample{{Y: 5000}}, 100)
	samples[0].Y = 700
	for _, trees := range []int{1, fewTrees + 1, usualTrees + 1} {
		f := train(t, samples, trees, 50_000)
		assert.Equal(t, Bounds{Lower: 5000, Upper: 5000, Least: 700}, f.Bounds(&Vector{}))
		assert.Zero(t, testing.AllocsPerRun(10, func() { f.Bounds(&Vector{}) }))
	}
}

func TestStepsGrowTheSameForest(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 0))
	samples := make([]Sample, 5000)
	for i := range samples {
		x := uint16(r.IntN(1000))
		samples[i] = Sample{X: Vector{x}, Y: 5*x + uint16(r.IntN(100))}
	}
	c := Config{Trees: 4, Depth: 6, MinLeaf: 16, Below: 50_000, Tested: []uint8{0}, Tried: 1, Bases: []uint8{NoBase}}
	want, err := Train(t.Context(), samples, c)
	require.NoError(t, err)
	var got *Forest
	steps := 0
	for step := InSteps(samples, c); got == nil; steps++ {
		got, err = step()
		require.NoError(t, err)
	}
	assert.Equal(t, want, got)
	assert.Greater(t, steps, 3)
}
