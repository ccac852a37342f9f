package predict

import (
	"math"
	"sync/atomic"
	"time"
)

// A frugal learner takes a run of so many flows in each period. Runs are fair to flows of every
// kind, where single ones would mostly be those that follow a pause.
const (
	sampleRun    = 256
	samplePeriod = 250 * time.Millisecond
)

// A sampler picks the flows to learn from. The rest only read a word that seldom changes.
type sampler struct {
	_       [64]byte     // keeps that word's cache line to itself
	resumes atomic.Int64 // by the streams' clock
	_       [64]byte

	// The learner's lock guards these.
	taken int
	began time.Duration // the run
}

func (s *sampler) start() { s.resumes.Store(math.MinInt64) }

// wants is asked as a flow begins, so that long flows are picked as often as short ones.
func (s *sampler) wants(now time.Duration) bool { return int64(now) >= s.resumes.Load() }

func (s *sampler) took(began time.Duration) {
	if s.taken == 0 {
		s.began = max(began, time.Duration(s.resumes.Load()))
	}
	if s.taken++; s.taken == sampleRun {
		s.taken = 0
		s.resumes.Store(int64(s.began + samplePeriod))
	}
}
