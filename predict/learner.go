package predict

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/qclimb/qclimb/predict/internal/model"
)

// A learner keeps a Predictor's latest flows, and retrains its model on them.
type learner struct {
	predictor           *Predictor
	config              model.Config
	capacity            int // of the window
	renewal             int // so many new flows make a lesson due
	synchronous, frugal bool
	sampler             sampler
	standing            standing

	mu      sync.Mutex
	window  []model.Observation // a ring, once it is full
	oldest  int
	missing int           // flows until a lesson is due
	lesson  *lesson       // nil unless one is under way
	working bool          // whether a step of it is running
	began   time.Duration // the last lesson, by the streams' clock
	rest    time.Duration // from then until the next may begin
}

// A lesson is one training. A frugal one goes in short steps, and each waits for
// a flow to start it, so that no goroutine outlasts the traffic by long.
type lesson struct {
	step  func() (*model.Model, error) // the last gives a model
	flows int
	took  time.Duration
}

func (l *learner) add(o model.Observation, c claim, onTrial bool) {
	// The window is only a sample, so a connection would rather leave its flow out than wait.
	if !l.mu.TryLock() {
		return
	}
	l.keep(o)
	if onTrial {
		l.standing.judge(&o, c, l.predictor.edition.Load())
	}
	due := l.takeStep(o.History.Latest())
	l.mu.Unlock()
	switch {
	case due == nil:
	case l.synchronous:
		l.work(due)
	default:
		go l.work(due)
	}
}

func (l *learner) keep(o model.Observation) {
	if len(l.window) < l.capacity {
		l.window = append(l.window, o)
	} else {
		l.window[l.oldest] = o
		l.oldest = (l.oldest + 1) % len(l.window)
	}
	l.missing = max(l.missing-1, 0)
	if l.frugal {
		l.sampler.took(o.History.Latest())
	}
}

// takeStep returns the lesson that the caller must now work on, if any.
func (l *learner) takeStep(now time.Duration) *lesson {
	if l.working {
		return nil
	}
	if l.lesson == nil {
		if l.missing > 0 || l.rest > 0 && now-l.began < l.rest {
			return nil
		}
		l.lesson, l.began, l.missing = new(lesson), now, min(len(l.window), l.renewal)
	}
	l.working = true
	return l.lesson
}

func (l *learner) work(lesson *lesson) {
	start := time.Now()
	if lesson.step == nil {
		l.prepare(lesson)
	}
	m, err := lesson.step()
	if m != nil {
		inUse := &l.predictor.edition
		inUse.Store(newEdition(&Model{m}, inUse.Load().number+1))
	}
	lesson.took += time.Since(start)

	l.mu.Lock()
	defer l.mu.Unlock()
	l.working = false
	if m != nil || err != nil {
		l.lesson, l.rest = nil, l.restAfter(lesson)
	}
}

func (l *learner) prepare(lesson *lesson) {
	l.mu.Lock()
	seen := slices.Clone(l.window)
	l.mu.Unlock()
	lesson.flows = len(seen)
	if l.frugal {
		lesson.step = model.LearnInSteps(seen, l.config)
	} else {
		lesson.step = func() (*model.Model, error) { return model.Learn(context.Background(), seen, l.config) }
	}
}

func (l *learner) restAfter(lesson *lesson) time.Duration {
	switch {
	case l.frugal && l.synchronous:
		return frugalRestFactor * nominalEffort * time.Duration(lesson.flows*l.config.Trees)
	case l.frugal:
		return frugalRestFactor * lesson.took
	case l.synchronous:
		return 0
	}
	return restFactor * lesson.took
}
