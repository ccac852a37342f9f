package demo

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qclimb/qclimb/internal/input/trace"
	"github.com/qclimb/qclimb/internal/lab/fct"
	"github.com/qclimb/qclimb/internal/lab/workload"
)

var usual = Settings{Load: 0.7, Duration: 5 * time.Second}

func traceOf(n int, flow func(i int) trace.Flow) Source {
	flows := make([]trace.Flow, n)
	for i := range flows {
		flows[i] = flow(i)
	}
	return FromTrace("test", flows)
}

func steadyTrace(n int, size int64) Source {
	return traceOf(n, func(i int) trace.Flow { return trace.Flow{Time: time.Duration(i) * time.Minute, Size: size} })
}

func notes(p Plan) string { return strings.Join(p.Notes, "\n") }

func TestEverySeedGivesThePublishedMixAndTheLoad(t *testing.T) {
	for seed := range uint64(20) {
		plan := NewPlan(FromDistribution(workload.WebSearch, seed), usual)
		var small, large float64
		for _, f := range plan.Flows {
			switch {
			case f.Size < fct.SmallBelow:
				small++
			case f.Size > fct.LargeAbove:
				large++
			}
		}
		n := float64(len(plan.Flows))
		assert.InDelta(t, 0.5417*n, small, 1)
		assert.InDelta(t, 0.03*n, large, 1)
		assert.InEpsilon(t, 1_711_250, float64(plan.Bytes())/n, 0.05)
		// Headers add 52 bytes to every 1448.
		assert.InEpsilon(t, 0.7*1448/1500, float64(plan.Bytes())*8/plan.Window.Seconds()/DefaultRate, 0.001)
		assert.Empty(t, plan.Notes)
	}
}

func TestTheSeedFixesThePlan(t *testing.T) {
	plan := func(seed uint64) Plan { return NewPlan(FromDistribution(workload.WebSearch, seed), usual) }
	first := plan(1)
	assert.Equal(t, first, plan(1))
	assert.NotEqual(t, first, plan(2))
}

func TestEveryPlanFitsItsTime(t *testing.T) {
	sources := []Source{
		FromDistribution(workload.WebSearch, 1), FromDistribution(workload.DataMining, 1), FromDistribution(workload.Memcached, 1),
		steadyTrace(1, 1), steadyTrace(10000, 1), steadyTrace(3, 1<<62),
		traceOf(5000, func(i int) trace.Flow { return trace.Flow{Time: time.Duration(min(i, 50)), Size: 100_000} }),
	}
	for i, source := range sources {
		for _, s := range []Settings{usual, {Load: 1, Duration: time.Second, Rate: 1e9}, {Load: 0.1, Duration: 100 * time.Millisecond, Rate: 1e6}} {
			t.Run(fmt.Sprint(i, s), func(t *testing.T) {
				plan := NewPlan(source, s)
				require.NotEmpty(t, plan.Flows)
				assert.InEpsilon(t, s.Load, plan.Load(), 0.01)
				assert.LessOrEqual(t, plan.Window, s.Duration)
				assert.LessOrEqual(t, plan.Flows[len(plan.Flows)-1].Arrival, plan.Window)
				assert.LessOrEqual(t, plan.idealFinish().Seconds(), overrun*s.Duration.Seconds())
				assert.True(t, slices.IsSortedFunc(plan.Flows, func(a, b Flow) int { return cmp.Compare(a.Arrival, b.Arrival) }))
			})
		}
	}
}

func TestTraceKeepsItsGapsBurstsAndPeers(t *testing.T) {
	plan := NewPlan(FromTrace("test", []trace.Flow{
		{Time: 0, Peer: "a", Size: 1448},
		{Time: time.Hour, Peer: "b", Size: 1448},
		{Time: time.Hour, Peer: "a", Size: 1448},
		{Time: 4 * time.Hour, Peer: "c", Size: 1448},
		{Time: 4 * time.Hour, Peer: "d", Size: 2 * 1448},
	}), Settings{Load: 0.5, Rate: 24e3, Duration: time.Minute})
	// Six packets of half a second each, at half load.
	assert.Equal(t, 6*time.Second, plan.Window)
	assert.Equal(t, []Flow{
		{0, 0, 1448}, {time.Second, 1, 1448}, {time.Second, 0, 1448}, {4 * time.Second, 2, 1448}, {4 * time.Second, 0, 2 * 1448},
	}, plan.Flows)
	assert.Empty(t, plan.Notes)
}

func TestTinyFlowsSlowThePortUnlessItsRateIsGiven(t *testing.T) {
	plan := NewPlan(steadyTrace(10000, 948), usual)
	assert.InDelta(t, 11e6, plan.Rate, 1) // 1000 flows of 8000 bits a second, at load 0.7
	assert.Contains(t, notes(plan), "slowed to 11 Mbit/s")
	assert.Contains(t, notes(plan), "first 4812 of 10000 flows")

	plan = NewPlan(steadyTrace(10000, 948), Settings{Load: 0.8, Rate: 1e9, Duration: time.Second})
	assert.InDelta(t, 1e9, plan.Rate, 1)
	assert.Contains(t, notes(plan), "100000 flows arrive a second")
}

func TestHugeFlowsAreShortened(t *testing.T) {
	plan := NewPlan(steadyTrace(2, 1e12), Settings{Load: 0.5, Rate: 80e6, Duration: 3 * time.Second})
	assert.EqualValues(t, 10_000_000, plan.Bytes())
	assert.Equal(t, "Flows over 5 MB were shortened to that: 2 of 2.", notes(plan))
}

func TestBurstsAreThinnedOnlyIfTheFirstFillsTheTime(t *testing.T) {
	bursts := func(size int64) Source {
		return traceOf(640, func(i int) trace.Flow { return trace.Flow{Time: time.Duration(i / 320), Size: size + int64(i)} })
	}
	assert.Len(t, NewPlan(bursts(100_000), usual).Flows, 640)

	plan := NewPlan(bursts(1e6), usual)
	require.Len(t, plan.Flows, 64)
	for i, f := range plan.Flows {
		assert.EqualValues(t, 1_000_000+10*i, f.Size)
	}
	assert.Contains(t, notes(plan), "thinned to 32 flows. That leaves 64 of 640.")
}

func TestOneTimestampIsNoted(t *testing.T) {
	plan := NewPlan(traceOf(3, func(int) trace.Flow { return trace.Flow{Size: 1e6} }), usual)
	assert.Contains(t, notes(plan), "one timestamp")
}

func TestAStrayTimeIsNoted(t *testing.T) {
	plan := NewPlan(traceOf(50, func(i int) trace.Flow {
		return trace.Flow{Time: time.Duration(min(i, 1))*time.Hour + time.Duration(i), Size: 1e5}
	}), usual)
	assert.Contains(t, notes(plan), "49 of these 50 flows arrive within 1% of the run")
}
