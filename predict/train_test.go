package predict

import (
	"context"
	"math"
	"math/rand/v2"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// mixedTraffic has peers whose sizes can each be told only by a different feature.
func mixedTraffic(n int) []Flow {
	r := rand.New(rand.NewPCG(1, 0))
	flows := make([]Flow, 0, n)
	var now time.Duration
	walk := int64(1 << 20)
	for len(flows) < n {
		paced := Flow{Time: now + time.Millisecond, Peer: "paced", Size: 2000 + r.Int64N(200)}
		if r.IntN(2) == 0 {
			paced = Flow{Time: now + time.Second, Peer: "paced", Size: 800_000 + r.Int64N(80_000)}
		}
		now = paced.Time
		walk = min(max(walk+r.Int64N(walk/10)-walk/21, 1<<14), 1<<26)
		flows = append(flows, paced,
			Flow{Time: now, Peer: "small", Size: 100 + r.Int64N(100)},
			Flow{Time: now, Peer: "wandering", Size: walk},
			Flow{Time: now, Peer: "erratic", Size: 1 << r.IntN(24)})
	}
	return flows[:n]
}

func mustTrain(t testing.TB, flows []Flow, opts TrainOptions) *Model {
	t.Helper()
	m, err := Train(t.Context(), flows, opts)
	require.NoError(t, err)
	return m
}

func stored(t testing.TB, m *Model) []byte {
	t.Helper()
	b, err := m.MarshalBinary()
	require.NoError(t, err)
	return b
}

func TestBoundsHoldAsOftenAsBetaSays(t *testing.T) {
	flows := mixedTraffic(10_000)
	for _, c := range []struct {
		trees             int
		beta, least, most float64
	}{{16, 1, 0.995, 1}, {3, 0.9, 0.87, 0.95}, {3, 0.5, 0.45, 0.6}} {
		m := mustTrain(t, flows[:8000], TrainOptions{Beta: c.beta, Trees: c.trees})
		assert.InDelta(t, c.beta, m.Beta(), 1e-9)
		coverage := Evaluate(m.Replay(flows)[8000:]).Coverage
		assert.GreaterOrEqual(t, coverage, c.least)
		assert.LessOrEqual(t, coverage, c.most)
	}
}

func TestGapAndRecentSizesGiveTightBounds(t *testing.T) {
	flows := mixedTraffic(10_000)
	predictions := mustTrain(t, flows[:8000], TrainOptions{Beta: 0.8, Trees: 4}).Replay(flows)
	byPeer := map[string][]Prediction{}
	for i := 8000; i < len(flows); i++ {
		byPeer[flows[i].Peer] = append(byPeer[flows[i].Peer], predictions[i])
	}
	large := slices.DeleteFunc(byPeer["paced"], func(p Prediction) bool { return p.Size < 100_000 })
	assert.Greater(t, Evaluate(large).Tightness, 0.9)
	assert.Greater(t, Evaluate(byPeer["wandering"]).Tightness, 0.9)
	assert.Less(t, Evaluate(byPeer["erratic"]).Tightness, 0.1)
}

func TestPeerAloneBoundsAFirstFlow(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 0))
	var flows []Flow
	for range 1000 {
		flows = append(flows, Flow{Peer: "a", Size: 1 << (8 + r.IntN(10))}, Flow{Peer: "b", Size: 1 << (12 + r.IntN(10))})
	}
	first := mustTrain(t, flows, TrainOptions{Beta: 0.5}).Replay(flows[:2])
	assert.Greater(t, first[1].Lower, 4*first[0].Lower)
}

func TestTrainingDependsOnlyOnFlowsAndOptions(t *testing.T) {
	flows := mixedTraffic(2000)
	for i := range flows {
		flows[i].Time += time.Duration(i) // no ties, so that their order does not matter
	}
	opts := TrainOptions{Trees: 6, Beta: 0.9, Seed: 5}
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	want := stored(t, mustTrain(t, flows, opts))

	runtime.GOMAXPROCS(4)
	slices.Reverse(flows)
	before := slices.Clone(flows)
	assert.Equal(t, want, stored(t, mustTrain(t, flows, opts)))
	assert.Equal(t, before, flows)

	opts.Seed++
	assert.NotEqual(t, want, stored(t, mustTrain(t, flows, opts)))
}

func TestProgressAndCancellation(t *testing.T) {
	var calls [][2]int
	mustTrain(t, mixedTraffic(500), TrainOptions{Trees: 3, Progress: func(done, total int) { calls = append(calls, [2]int{done, total}) }})
	assert.Equal(t, [][2]int{{1, 3}, {2, 3}, {3, 3}}, calls)

	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	_, err := Train(ctx, mixedTraffic(500), TrainOptions{Progress: func(int, int) { cancel() }})
	require.ErrorIs(t, err, context.Canceled)
}

func TestTrainNamesWhatIsWrong(t *testing.T) {
	one := []Flow{{Size: 1}}
	for want, opts := range map[string]TrainOptions{
		"-1 trees": {Trees: -1}, "129 trees": {Trees: 129}, "depth -1": {Depth: -1}, "depth 21": {Depth: 21},
		"beta -0.5": {Beta: -0.5}, "beta 90": {Beta: 90}, "beta NaN": {Beta: math.NaN()},
	} {
		_, err := Train(t.Context(), one, opts)
		require.ErrorContains(t, err, want)
	}
	_, err := Train(t.Context(), nil, TrainOptions{})
	require.ErrorContains(t, err, "no flows")
	_, err = Train(t.Context(), append(one, Flow{}), TrainOptions{})
	require.ErrorContains(t, err, "flow 2 has 0 bytes")
}

func TestExtremeFlowsAndOptions(t *testing.T) {
	flows := []Flow{{Time: math.MinInt64, Peer: "", Size: 1}, {Time: 0, Peer: "", Size: math.MaxInt64}, {Time: math.MaxInt64, Peer: "", Size: 1 << 40}}
	for n := 1; n <= len(flows); n++ {
		m := mustTrain(t, flows[:n], TrainOptions{Trees: 128, Depth: 20})
		assert.InDelta(t, 1, Evaluate(m.Replay(flows[:n])).Coverage, 0)
		for _, p := range mustTrain(t, flows[:n], TrainOptions{Beta: 1e-12}).Replay(flows) {
			assert.True(t, 1 <= p.Lower && p.Lower <= p.Upper, "%+v", p)
		}
	}
}
