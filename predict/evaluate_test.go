package predict

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestReplayAgreesWithLiveStreams(t *testing.T) {
	flows := mixedTraffic(4000)
	for _, m := range []*Model{nil, mustTrain(t, flows, TrainOptions{Trees: 4})} {
		p, streams := New(m), map[string]*Stream{}
		predictions := m.Replay(flows)
		for i, f := range flows {
			if streams[f.Peer] == nil {
				streams[f.Peer] = p.Stream(f.Peer)
			}
			lower, upper, trusted := streams[f.Peer].Begin(f.Time)
			require.Equal(t, predictions[i].Trusted, trusted)
			if trusted {
				require.Equal(t, []int64{lower, upper}, []int64{predictions[i].SafeLower, predictions[i].SafeUpper})
			}
			streams[f.Peer].End(f.Size)
		}
		assert.Greater(t, Evaluate(predictions).Trusted, 0.4)
	}
}

// A stream reuses and skips inferences. Neither may leave stale bounds.
func TestReplayGivesTheForestsBoundsForEveryFlow(t *testing.T) {
	var flows []Flow
	for i := range 1000 {
		flows = append(flows, Flow{Size: 100 << (i / 10 % 2 * 12)})
	}
	predictions := (*Model)(nil).Replay(flows)
	for i := 40; i < len(flows); i++ {
		require.Equal(t, predictions[20+i%20].Lower, predictions[i].Lower)
	}
	assert.Equal(t, int64(100), predictions[989].Lower)
	assert.Equal(t, int64(409600), predictions[999].Lower)
}

func TestReplayKnowsNothingOfTheFuture(t *testing.T) {
	flows := mixedTraffic(1000)
	m := mustTrain(t, flows, TrainOptions{Trees: 4, Beta: 0.8})
	want := m.Replay(flows)[:501]
	for i := 500; i < len(flows); i++ {
		flows[i].Size = 7
	}
	want[500].Size = 7
	assert.Equal(t, want, m.Replay(flows)[:501])
}

func TestReplayKeepsTheOrderOfItsInput(t *testing.T) {
	flows := slices.DeleteFunc(mixedTraffic(400), func(f Flow) bool { return f.Peer != "wandering" })
	var m Model
	want := m.Replay(flows)
	slices.Reverse(flows)
	slices.Reverse(want)
	assert.Equal(t, want, m.Replay(flows))
}

func TestEvaluate(t *testing.T) {
	assert.Zero(t, Evaluate(nil))
	assert.Equal(t, Score{Flows: 4, Coverage: 0.5, Tightness: 0.75, Trusted: 0.25}, Evaluate([]Prediction{
		{Size: 100, Lower: 100, Upper: 100, Trusted: true},
		{Size: 100, Lower: 50, Upper: 200},
		{Size: 100, Lower: 101, Upper: 200},
		{Size: 100, Lower: 1, Upper: 99},
	}))
}
