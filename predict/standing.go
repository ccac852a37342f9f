package predict

import (
	"sync/atomic"

	"github.com/qclimb/qclimb/predict/internal/model"
)

// A standing is how a learning Predictor's model fares on all the flows that it samples.
// A new peer starts from it, since many connections are too short to judge a model alone.
type standing struct {
	guard   guard // the learner's lock guards these two
	edition uint32

	vouched, runsEnd atomic.Bool // what that guard concludes
}

func (s *standing) judge(o *model.Observation, c claim, e *edition) {
	if s.edition != e.number {
		s.edition = e.number
		s.guard.pardon()
	}
	s.guard.judge(o.Size, c, &o.History, e)
	// Only a model of this very traffic is vouched for.
	storeIfChanged(&s.vouched, e.number > 1 && s.guard.trusts())
	storeIfChanged(&s.runsEnd, s.guard.runDebt > 0)
}

// storeIfChanged leaves the cache line shared while the value stays.
func storeIfChanged(b *atomic.Bool, value bool) {
	if b.Load() != value {
		b.Store(value)
	}
}

// vouch spares an untried guard its probation, if the model has earned that.
func (s *standing) vouch(g *guard) {
	if s.vouched.Load() {
		g.debt = 0
	}
	if s.runsEnd.Load() {
		g.runDebt = maxDebt
	}
}
