package predict

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/qclimb/qclimb/predict/internal/model"
)

const (
	defaultLearningBeta  = 0.9
	defaultWindow        = 16384
	minWindow, maxWindow = 256, 1 << 20

	// firstLesson is the most flows that a Predictor waits for before it first trains.
	firstLesson = 1024

	// From the start of one training to the next is at least so many times its length.
	restFactor = 20
)

// LearnOptions says how a Predictor learns from its own traffic. The zero value gives the defaults.
type LearnOptions struct {
	// Train holds the options of each training. Its Progress is never called. Here a Beta
	// of zero means 0.9, since bounds at 1 are too loose to gain what the embedded model does.
	Train TrainOptions

	// Window is how many of the latest flows a model learns from, from 256 to 1,048,576.
	// Zero means 16,384. Training is due each time that a quarter of them are new.
	Window int

	// Synchronous makes [Stream.End] do each training itself, as soon as it is due.
	// The same calls then give the same bounds, which suits a simulator and no real connection.
	Synchronous bool
}

// NewLearning returns a Predictor that starts with m, or the embedded model if m is nil, and
// keeps replacing it with one trained on its latest flows. Training runs in the background, for
// about a twentieth of the time at most, on one core. Between trainings there is no goroutine
// or timer, so there is nothing to close.
func NewLearning(m *Model, opts LearnOptions) (*Predictor, error) {
	opts.Train.Beta = cmp.Or(opts.Train.Beta, defaultLearningBeta)
	config, err := opts.Train.config()
	if err != nil {
		return nil, fmt.Errorf("predict: %w", err)
	}
	window := cmp.Or(opts.Window, defaultWindow)
	if window < minWindow || window > maxWindow {
		return nil, fmt.Errorf("predict: a window of %d flows; it must be %d to %d", window, minWindow, maxWindow)
	}
	config.Progress = nil
	if !opts.Synchronous {
		config.Workers = 1
	}
	p := New(m)
	p.learner = &learner{
		predictor: p, config: config, synchronous: opts.Synchronous,
		window: make([]model.Observation, 0, window), missing: min(firstLesson, window),
	}
	if !m.isEmbedded() {
		p.learner.missing = window // a chosen model gives way only to a well-informed one
	}
	return p, nil
}

// A learner keeps a Predictor's latest flows, and retrains its model on them.
type learner struct {
	predictor   *Predictor
	config      model.Config
	synchronous bool

	mu       sync.Mutex
	window   []model.Observation // a ring, once it is full
	oldest   int
	missing  int // flows until training is due
	training bool
	began    time.Duration // the last training, by the streams' clock
	rest     time.Duration // from then until the next may begin
}

func (l *learner) add(o model.Observation) {
	// The window is only a sample, so a connection would rather leave its flow out than wait.
	if !l.mu.TryLock() {
		return
	}
	due := l.keep(o)
	l.mu.Unlock()
	switch {
	case !due:
	case l.synchronous:
		l.retrain()
	default:
		go l.retrain()
	}
}

// keep adds a flow to the window, and reports whether the caller must now retrain.
func (l *learner) keep(o model.Observation) (due bool) {
	if len(l.window) < cap(l.window) {
		l.window = append(l.window, o)
	} else {
		l.window[l.oldest] = o
		l.oldest = (l.oldest + 1) % len(l.window)
	}
	l.missing = max(l.missing-1, 0)
	now := o.History.Latest()
	if l.missing > 0 || l.training || l.rest > 0 && now-l.began < l.rest {
		return false
	}
	l.training, l.began, l.missing = true, now, min(len(l.window), cap(l.window)/4)
	return true
}

func (l *learner) retrain() {
	start := time.Now()
	l.mu.Lock()
	seen := slices.Clone(l.window)
	l.mu.Unlock()

	// Only the end of its context can make training fail.
	if m, err := model.Learn(context.Background(), seen, l.config); err == nil {
		inUse := &l.predictor.edition
		inUse.Store(newEdition(&Model{m}, inUse.Load().number+1))
	}

	l.mu.Lock()
	defer l.mu.Unlock()
	l.training = false
	if !l.synchronous {
		l.rest = restFactor * time.Since(start)
	}
}
