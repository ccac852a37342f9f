package predict

import (
	"cmp"
	"fmt"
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

	// A frugal learner rests longer, and leaves room in its 1% for sampling and for collecting garbage.
	frugalRestFactor = 125
	frugalTrees      = 8
	frugalMinLeaf    = 4 // a window holds few of the large flows

	// What a tree takes for each flow that it learns from. A synchronous learner rests by this, and not by the clock.
	nominalEffort = 4 * time.Microsecond
)

// LearnOptions says how a Predictor learns from its own traffic. The zero value gives the defaults.
type LearnOptions struct {
	// Train holds the options of each training. Its Progress is never called. Here a Beta
	// of zero means 0.9, since bounds at 1 are too loose to gain what the embedded model does.
	Train TrainOptions

	// Window is how many of the latest flows a model learns from, from 256 to 1,048,576.
	// Zero means 16,384. Training is due each time that a quarter of them are new, or half if Frugal.
	Window int

	// Synchronous makes [Stream.End] do each training itself, as soon as it is due.
	// The same calls then give the same bounds, which suits a simulator and no real connection.
	Synchronous bool

	// Frugal learns as [Default] does: in at most 1% of a core and, with the default options, 8 MiB. It samples
	// up to about 1,000 flows a second, and trains in short steps that only flows set off. Its models have 8 trees by default,
	// ignore times and peers, and give no upper bound. If also Synchronous, it rests between trainings as a typical core would.
	Frugal bool
}

// NewLearning returns a Predictor that starts with m, or the embedded model if m is nil, and
// keeps replacing it with one trained on its latest flows. Training runs in the background, for
// about a twentieth of the time at most, on one core. Between trainings there is no goroutine
// or timer, so there is nothing to close.
func NewLearning(m *Model, opts LearnOptions) (*Predictor, error) {
	opts.Train.Beta = cmp.Or(opts.Train.Beta, defaultLearningBeta)
	if opts.Frugal {
		opts.Train.Trees = cmp.Or(opts.Train.Trees, frugalTrees)
	}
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
	if opts.Frugal {
		config.Live, config.MinLeaf = true, frugalMinLeaf
		config.LowerOnly, config.Below, config.Above = true, config.Below+config.Above, 0
	}
	p := New(m)
	p.learner = &learner{
		predictor: p, config: config, synchronous: opts.Synchronous, frugal: opts.Frugal,
		capacity: window, renewal: window / 2, missing: min(firstLesson, window),
	}
	if !opts.Frugal {
		p.learner.window, p.learner.renewal = make([]model.Observation, 0, window), window/4
	}
	p.learner.sampler.start()
	p.learner.standing.guard = newGuard()
	if !m.isEmbedded() {
		p.learner.missing = window // a chosen model gives way only to a well-informed one
	}
	return p, nil
}
