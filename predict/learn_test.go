package predict

import (
	"math/rand/v2"
	"runtime"
	"slices"
	"strconv"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func mustLearn(t testing.TB, m *Model, synchronous bool) *Predictor {
	t.Helper()
	p, err := NewLearning(m, LearnOptions{Train: TrainOptions{Trees: 4}, Window: 512, Synchronous: synchronous})
	require.NoError(t, err)
	return p
}

func (s *sender) sendAround(r *rand.Rand, size int64, flows int) (predictions []Prediction) {
	for range flows {
		predictions = append(predictions, s.send(size*int64(4+r.IntN(2))/4))
	}
	return predictions
}

func TestGuardFallsBackAndRecoversAfterAChangeOfWorkload(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 0))
	s := &sender{Stream: mustLearn(t, nil, true).Stream("peer")}
	for _, size := range []int64{4096 * megabyte, 4 * megabyte, 1000} {
		predictions := s.sendAround(r, size, 2000)
		assert.Zero(t, Evaluate(predictions[1:40]).Trusted, size)
		settled := Evaluate(predictions[1500:])
		assert.Greater(t, settled.Trusted, 0.99, size)
		assert.Greater(t, settled.Tightness, 0.6, size)
		assert.Less(t, predictions[1999].Upper, 2*max(size, 100_000), "only a learnt model has an upper bound")
	}
}

func TestOnlyLearningOutgrowsAStaleModel(t *testing.T) {
	stale := mustTrain(t, slices.Repeat([]Flow{{Size: megabyte}}, 1000), TrainOptions{Trees: 1})
	for p, trusted := range map[*Predictor]float64{New(stale): 0, mustLearn(t, stale, true): 1} {
		predictions := (&sender{Stream: p.Stream("peer")}).sendAround(rand.New(rand.NewPCG(1, 0)), 1000, 1000)
		assert.Zero(t, Evaluate(predictions[:512]).Trusted)
		assert.InDelta(t, trusted, Evaluate(predictions[700:]).Trusted, 0)
	}
}

func TestShortConnectionsRecoverTogether(t *testing.T) {
	p := mustLearn(t, nil, true)
	for _, size := range []int64{megabyte, 1000} {
		var last Prediction
		for range 1000 {
			last = oneFlowConnection(p, "peer", size)
		}
		assert.True(t, last.Trusted)
		assert.InEpsilon(t, size, last.Lower, 0.01)
	}
}

func TestSynchronousLearningIsRepeatable(t *testing.T) {
	flows := mixedTraffic(2000)
	run := func(cores int) (predictions []Prediction, model []byte) {
		defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(cores))
		p := mustLearn(t, nil, true)
		for _, prediction := range p.Predictions(flows) {
			predictions = append(predictions, prediction)
		}
		return predictions, stored(t, p.Model())
	}
	predictions, model := run(1)
	again, modelAgain := run(4)
	assert.Equal(t, predictions, again)
	assert.Equal(t, model, modelAgain)
	assert.NotEqual(t, embeddedBytes, model)
}

func TestAFullWindowTeachesWhatItsTraceWould(t *testing.T) {
	flows, p := mixedTraffic(512), mustLearn(t, nil, true)
	for i := range p.Predictions(flows) {
		require.Equal(t, i < 511, p.Model().isEmbedded(), i)
	}
	assert.Equal(t, stored(t, mustTrain(t, flows, TrainOptions{Trees: 4, Beta: 0.9})), stored(t, p.Model()))
}

// synctest.Test fails if a goroutine is left behind.
func TestBackgroundLearningSwapsModelsUnderManyConnections(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := mustLearn(t, nil, false)
		var connections sync.WaitGroup
		for i := range 4 {
			connections.Go(func() {
				s := &sender{Stream: p.Stream(strconv.Itoa(i))}
				for sent := range 2000 {
					if got := s.send(4096); got.Trusted && sent > 0 {
						assert.Equal(t, int64(4096), got.Lower)
					}
				}
			})
		}
		connections.Wait()
		synctest.Wait()
		assert.False(t, p.Model().isEmbedded())
		assert.Len(t, p.learner.window, 512)
	})
}

func TestAFlowNeverWaitsForTheLearner(t *testing.T) {
	s := &sender{Stream: mustLearn(t, nil, false).Stream("peer")}
	s.predictor.learner.mu.Lock()
	defer s.predictor.learner.mu.Unlock()
	assert.Equal(t, probation, s.untilTrusted(t, megabyte))
}

func TestTrainingRestsInBetween(t *testing.T) {
	s := &sender{Stream: mustLearn(t, nil, true).Stream("peer")}
	s.predictor.learner.rest = time.Minute
	for range 1000 {
		s.send(100)
	}
	require.True(t, s.predictor.Model().isEmbedded())
	s.now = time.Minute
	s.send(100)
	assert.False(t, s.predictor.Model().isEmbedded())
}

func TestNewLearningNamesWhatIsWrong(t *testing.T) {
	for want, opts := range map[string]LearnOptions{
		"window of 255": {Window: 255}, "window of 1048577": {Window: 1<<20 + 1},
		"129 trees": {Train: TrainOptions{Trees: 129}}, "beta 2": {Train: TrainOptions{Beta: 2}},
	} {
		_, err := NewLearning(nil, opts)
		require.ErrorContains(t, err, want)
	}
}
