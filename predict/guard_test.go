package predict

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qclimb/qclimb/internal/lab/workload"
	"github.com/qclimb/qclimb/predict/internal/model"
)

const megabyte = 1 << 20

// A sender sends flows on one stream, a microsecond apart.
type sender struct {
	*Stream
	now time.Duration
}

func newSender() *sender { return &sender{Stream: New(nil).Stream("peer")} }

func (s *sender) send(size int64) Prediction { return s.sendWith(size, Hints{}) }

func (s *sender) sendWith(size int64, hints Hints) Prediction {
	s.now += time.Microsecond
	lower, upper, trusted := s.BeginWith(s.now, hints)
	s.End(size)
	return Prediction{Size: size, Lower: lower, Upper: upper, Trusted: trusted}
}

// untilTrusted repeats a size, and returns how many flows went unsteered.
func (s *sender) untilTrusted(t *testing.T, size int64) (flows int) {
	t.Helper()
	for !s.send(size).Trusted {
		flows++
		require.Less(t, flows, 2*maxDebt, "never trusted")
	}
	return flows
}

func TestModelMustEarnTrust(t *testing.T) {
	s := newSender()
	assert.Equal(t, Prediction{Size: megabyte, Upper: math.MaxInt64}, s.send(megabyte))
	assert.Equal(t, probation-1, s.untilTrusted(t, megabyte))
	assert.Equal(t, int64(megabyte), s.send(megabyte).Lower)
}

func TestOneHarmfulMissEndsTrustUntilItIsPaidFor(t *testing.T) {
	for size, cost := range map[int64]int{
		megabyte / 32: 8 * embeddedMissCost,
		megabyte / 64: 64 * embeddedMissCost,
		2000:          maxDebt,
	} {
		s := newSender()
		for range 1000 {
			s.send(megabyte)
		}
		p := s.send(size)
		require.True(t, p.Trusted && size < p.Lower, "%+v", p)
		assert.InDelta(t, cost, s.untilTrusted(t, megabyte), maxCredit+trialEvery, "size %d", size)
	}
}

func TestOutgrowingTheUpperBoundEndsTrustInItAlone(t *testing.T) {
	m := mustTrain(t, slices.Repeat([]Flow{{Size: megabyte}}, 1000), TrainOptions{Trees: 1, Beta: 0.9})
	s := &sender{Stream: New(m).Stream("")}
	s.untilTrusted(t, megabyte)
	assert.Equal(t, Prediction{Size: 2 * megabyte, Lower: megabyte, Upper: megabyte + 4095, Trusted: true}, s.send(2*megabyte))
	assert.Equal(t, Prediction{Size: 2 * megabyte, Lower: 2 * megabyte, Upper: math.MaxInt64, Trusted: true}, s.send(2*megabyte))
}

func TestNoSmallFlowIsSentToTheLowestQueue(t *testing.T) {
	flows := slices.Repeat([]Flow{{Size: 100}}, 1000)
	p := mustTrain(t, flows, TrainOptions{Trees: 1}).Replay(flows)[999]
	assert.Equal(t, Prediction{Size: 100, Lower: 100, Upper: 100, Trusted: true, SafeLower: 100, SafeUpper: 100_095}, p)
}

func TestAQuantileThatHidesSmallFlowsSteersModestly(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 0))
	flows := slices.Repeat([]Flow{{Size: 8 * megabyte}}, 2000)
	for i := range flows {
		if r.IntN(50) == 0 {
			flows[i].Size = 8192
		}
	}
	predictions := mustTrain(t, flows, TrainOptions{Trees: 4, Depth: 1, Beta: 0.8}).Replay(slices.Repeat([]Flow{{Size: 8 * megabyte}}, 100))
	assert.Equal(t, int64(8*megabyte), predictions[99].Lower)
	assert.Equal(t, int64(16*8192), predictions[99].SafeLower)
}

func TestARunThatEndedInASmallFlowKeepsTheNextModest(t *testing.T) {
	s := newSender()
	s.untilTrusted(t, 400_000)
	s.send(20_000)
	for range 1000 {
		s.send(400_000)
	}
	assert.Equal(t, int64(65536), s.send(400_000).Lower)
	for range maxDebt {
		s.send(400_000)
	}
	assert.Equal(t, int64(399_360), s.send(400_000).Lower)
}

func TestAnOddNearMissIsForgivenButManyAreNot(t *testing.T) {
	s := newSender()
	for range 1000 {
		s.send(megabyte)
	}
	p := s.send(megabyte * 3 / 4)
	require.Greater(t, p.Lower, p.Size)
	assert.True(t, s.send(megabyte).Trusted)

	g := guard{debt: -maxCredit}
	for range 3 {
		g.judge(1000, claim{1010, 2000}, new(model.History), &edition{missCost: maxMissCost})
	}
	assert.False(t, g.trusts())
}

func TestTrustOutlastsMildChangesOfPattern(t *testing.T) {
	var flows []Flow
	for i := range 5000 {
		flows = append(flows, Flow{Size: []int64{512, 65536}[i/50%2]})
	}
	assert.InDelta(t, 1, Evaluate((*Model)(nil).Replay(flows)[500:]).Trusted, 0)
}

func TestRareSmallFlowsAmongLargeOnesAreSeldomMisplaced(t *testing.T) {
	for _, every := range []int{10, 100, 1000} {
		r, s := rand.New(rand.NewPCG(1, 0)), newSender()
		small, misplaced := 0, 0
		for small < 100 {
			if r.IntN(every) > 0 {
				s.send(megabyte)
				continue
			}
			small++
			if s.send(1000).Lower > 2000 {
				misplaced++
			}
		}
		assert.LessOrEqual(t, misplaced, 2, "one in %d", every)
	}
}

func TestIndependentSizesAreSeldomHarmed(t *testing.T) {
	for _, d := range []workload.Distribution{workload.WebSearch, workload.DataMining, workload.Memcached} {
		r, s := rand.New(rand.NewPCG(1, 0)), newSender()
		harmed := 0
		for range 10_000 {
			if p := s.send(d.Sample(r)); p.Lower > 2*max(p.Size, 4096) {
				harmed++
			}
		}
		assert.LessOrEqual(t, harmed, 25, d.Name)
	}
}

func TestModelOfAnotherWorkloadNeverSteers(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 0))
	var learnt, met []Flow
	for range 2000 {
		learnt = append(learnt, Flow{Size: megabyte + r.Int64N(megabyte)})
		met = append(met, Flow{Size: workload.WebSearch.Sample(r)})
	}
	for _, beta := range []float64{1, 0.8} {
		m := mustTrain(t, learnt, TrainOptions{Trees: 4, Beta: beta})
		assert.Greater(t, Evaluate(m.Replay(learnt)).Trusted, 0.5)
		assert.Zero(t, Evaluate(m.Replay(met)).Trusted)
	}
}

func TestTrustReturnsWhileTrialsAreSampled(t *testing.T) {
	s := newSender()
	s.untilTrusted(t, megabyte)
	s.send(megabyte / 64)
	cycle := []int64{1000, megabyte}
	flows, trials := 0, 0
	for ; !s.send(cycle[flows%2]).Trusted; flows++ {
		require.Less(t, flows, trialEvery*maxDebt, "never trusted")
		if s.onTrial {
			trials++
		}
	}
	assert.Less(t, trials, flows/4)
}
