package predict

import (
	"math"
	"math/rand/v2"
	"runtime"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qclimb/qclimb/internal/test/testenv"
	"github.com/qclimb/qclimb/predict/internal/model"
)

func mustLearnFrugally(t testing.TB, synchronous bool) *Predictor {
	t.Helper()
	p, err := NewLearning(nil, LearnOptions{Frugal: true, Synchronous: synchronous})
	require.NoError(t, err)
	return p
}

func TestABusyStreamIsSampledInRunsAndOtherwiseLeavesTheLearnerAlone(t *testing.T) {
	s := &sender{Stream: mustLearnFrugally(t, true).Stream("peer")}
	l := s.predictor.learner
	for s.now < 2*samplePeriod+time.Millisecond {
		s.send(100)
	}
	assert.Len(t, l.window, 3*sampleRun)
	assert.False(t, s.sampled)
	assert.Zero(t, testing.AllocsPerRun(1000, func() { s.send(100) }))
}

func TestFrugalTrainingRestsAndIsRepeatable(t *testing.T) {
	flows := slices.Repeat([]Flow{{Size: 100}}, 60_000)
	for i := range flows {
		flows[i].Time = time.Duration(i) * time.Millisecond
	}
	p := mustLearnFrugally(t, true)
	replayOn(p, flows)
	// Lessons begin at 1 s, 5 s and 26 s. The last, on a full window, earns a rest of 65 s.
	assert.EqualValues(t, 4, p.edition.Load().number)

	p, again := mustLearnFrugally(t, true), mustLearnFrugally(t, true)
	assert.Equal(t, replayOn(p, hintedTraffic(1500)), replayOn(again, hintedTraffic(1500)))
	assert.InDelta(t, 0.9, p.Model().Beta(), 1e-9)
}

func TestAFrugalLessonWaitsForFlowsWithNoGoroutine(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, paused := mustLearnFrugally(t, false), 0
		for range p.Predictions(mixedTraffic(1100)) {
			synctest.Wait()
			require.False(t, p.learner.working)
			if p.learner.lesson != nil {
				paused++
			}
		}
		assert.Positive(t, paused)
		assert.False(t, p.Model().isEmbedded())
	})
}

func TestAProvenModelSteersANewPeersFirstFlow(t *testing.T) {
	p, flows, read := mustLearnFrugally(t, true), hintedTraffic(4000), Hints{FirstWrite: 13, Label: "/read"}
	replayOn(p, flows[:1000])
	assert.False(t, (&sender{Stream: p.Stream("early")}).sendWith(2*megabyte, read).Trusted)

	replayOn(p, flows[1000:])
	late := &sender{Stream: p.Stream("late"), now: time.Minute}
	got := late.sendWith(100, read)
	assert.True(t, got.Trusted)
	assert.Equal(t, int64(math.MaxInt64), got.Upper)
}

func TestAGraveMissEndsTheVouching(t *testing.T) {
	s, e := standing{guard: newGuard()}, &edition{number: 2, missCost: 5}
	large := claim{small + 8*256, math.MaxUint16}
	for _, c := range []struct {
		size    uint16
		flows   int
		trusted bool
	}{{large.lower, probation - 1, false}, {large.lower, 1, true}, {fewPackets, 1, false}} {
		for range c.flows {
			s.judge(&model.Observation{Size: c.size}, large, e)
		}
		g := newGuard()
		s.vouch(&g)
		assert.Equal(t, c.trusted, g.trusts())
	}
}

func TestFrugalLearningFitsItsMemory(t *testing.T) {
	if testenv.Race {
		t.Skip("too slow under the race detector")
	}
	live := func() int64 {
		var m runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&m)
		return int64(m.HeapAlloc)
	}
	before, r := live(), rand.New(rand.NewPCG(1, 0))
	s := &sender{Stream: mustLearnFrugally(t, true).Stream("peer")}
	s.predictor.learner.missing = defaultWindow // straight to the largest lesson
	var most int64
	for l, sent := s.predictor.learner, 0; l.lesson != nil || most == 0; sent++ {
		s.now += 10 * time.Millisecond
		s.sendWith(1+r.Int64N(megabyte), Hints{FirstWrite: 1 + r.Int64N(1000), Request: r.Int64N(1000)})
		if l.lesson != nil && l.lesson.flows == defaultWindow && sent%8 == 0 {
			most = max(most, live()-before)
		}
	}
	assert.Less(t, most, int64(4<<20), "half of the limit, since the collector lets a heap double")
}

func TestRareLargeFlowsAreForetoldEvenToNewPeers(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 0))
	flows := make([]Flow, 6000)
	for i := range flows {
		f := Flow{Time: time.Duration(i) * 10 * time.Millisecond, Peer: "chatty", Size: 1 << (5 + r.IntN(10)), Hints: Hints{Request: 100 + r.Int64N(100)}}
		if i%250 == 249 {
			f.Peer, f.Size, f.Request = "fetcher", 2*megabyte, 21
		}
		if i >= 5000 {
			f.Peer += ", again"
		}
		flows[i] = f
	}
	predictions := replayOn(mustLearnFrugally(t, true), flows)
	for i := 5499; i < len(flows); i += 250 {
		assert.Equal(t, int64(2*megabyte), predictions[i].SafeLower, i)
	}
}
