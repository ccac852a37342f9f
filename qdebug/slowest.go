package qdebug

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/qclimb/qclimb/internal/transport/inspect"
)

const (
	period, periods = time.Minute, 5
	recentFor       = periods * period
	keptEachPeriod  = 100
)

// slowest keeps the slowest flows of each recent period. Nearly every flow is turned away by two reads of a line that is seldom written.
type slowest struct {
	now        func() time.Duration
	bar, until atomic.Int64 // what a flow must have taken, and when the present period ends
	_          [64]byte

	mu   sync.Mutex
	kept [periods]ranking[inspect.Flow] // a Flow's Age here is as it would have been at time 0
}

// Record implements inspect.Recorder.
func (s *slowest) Record(f *inspect.Flow) {
	now := s.now()
	if f.Age >= recentFor || int64(f.Took) < s.bar.Load() && int64(now) < s.until.Load() {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	now = max(now, time.Duration(s.until.Load())-period) // another may have begun the next meanwhile
	kept := &s.kept[now/period%periods]
	if int64(now) >= s.until.Load() {
		*kept = rankFlows(keptEachPeriod)
		s.bar.Store(0)
		s.until.Store(int64(now.Truncate(period) + period))
	}
	f.Age -= now
	kept.add(f)
	f.Age += now
	// The margin bounds how many flows come for the lock, even if each is slower than the last.
	if last := kept.last(); last != nil {
		s.bar.Store(int64(last.Took + last.Took/16 + 1))
	}
}

func (s *slowest) recent() []inspect.Flow {
	flows := make([]inspect.Flow, 0, periods*keptEachPeriod)
	s.mu.Lock()
	defer s.mu.Unlock()
	now := s.now()
	for i := range s.kept {
		for _, f := range s.kept[i].rows {
			if f.Age+now < recentFor {
				flows = append(flows, *f)
				flows[len(flows)-1].Age += now
			}
		}
	}
	return flows
}
