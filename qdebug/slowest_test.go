package qdebug

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qclimb/qclimb/internal/transport/inspect"
)

func TestASlowFlowIsKeptForFiveMinutesAndThenBarsNoOther(t *testing.T) {
	now := time.Hour
	s := &slowest{now: func() time.Duration { return now }}
	for range 2 * keptEachPeriod {
		s.Record(&inspect.Flow{Took: time.Second})
	}
	s.Record(&inspect.Flow{Took: time.Millisecond})
	s.Record(&inspect.Flow{Took: time.Minute, Age: time.Second})
	now += period
	flows := s.recent()
	require.Len(t, flows, keptEachPeriod)
	assert.Equal(t, inspect.Flow{Took: time.Minute, Age: period + time.Second}, flows[0])
	assert.Equal(t, time.Second, flows[keptEachPeriod-1].Took)

	s.Record(&inspect.Flow{Took: time.Microsecond})
	now += recentFor - period
	assert.Equal(t, []inspect.Flow{{Took: time.Microsecond, Age: recentFor - period}}, s.recent())
}

func TestFewFlowsPassTheBarEvenIfEachIsSlowerThanTheLast(t *testing.T) {
	s, passed := &slowest{now: func() time.Duration { return 0 }}, 0
	for took := time.Millisecond; took < time.Second; took += time.Microsecond {
		if int64(took) >= s.bar.Load() {
			passed++
		}
		s.Record(&inspect.Flow{Took: took})
	}
	assert.Less(t, passed, 12_000, "of a million")
}
