package model

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"math"
	"slices"

	"github.com/qclimb/qclimb/predict/internal/forest"
)

// Config says how to train a model.
type Config struct {
	Trees, Depth int
	MinLeaf      int     // the fewest flows that a split may leave on either side, at least 1
	Below, Above float64 // the shares of flows to leave outside the bounds, each under a half
	Seed         uint64
	Workers      int // 0 means one for each core
	Progress     func(done, total int)

	// Portable keeps the model to how sizes relate to each other, which is all
	// that can carry over to traffic of another scale, pace and set of peers.
	Portable bool

	// Live suits a model that is retrained on a small window of live traffic. It tests no times, so that a flow that
	// repeats needs no new inference, and no peers, which come and go. It attends to large flows, which may be few and
	// yet fill the link. And a sequence's first flows do not widen the leaves that have no say on them.
	Live bool

	// LowerOnly makes the model claim no upper bound.
	LowerOnly bool
}

// Check reports whether the forest's shape is within its limits.
func (c *Config) Check() error {
	switch {
	case c.Trees < 1 || c.Trees > forest.MaxTrees:
		return fmt.Errorf("%d trees; there must be 1 to %d", c.Trees, forest.MaxTrees)
	case c.Depth < 1 || c.Depth > forest.MaxDepth:
		return fmt.Errorf("depth %d; it must be 1 to %d", c.Depth, forest.MaxDepth)
	}
	return nil
}

// An Observation is what was known as a flow began, and the size that it reached.
type Observation struct {
	History History
	Peer    ID
	Hints   Hints
	Size    Code
}

// Train learns a model from flows in any order.
func Train(ctx context.Context, flows []Flow, c Config) (*Model, error) {
	if err := cmp.Or(c.Check(), checkFlows(flows)); err != nil {
		return nil, err
	}
	return train(ctx, observe(flows), len(flows), c)
}

// Learn is like Train, for at least one flow seen on live connections and a checked Config.
func Learn(ctx context.Context, seen []Observation, c Config) (*Model, error) {
	return train(ctx, slices.Values(seen), len(seen), c)
}

// LearnInSteps is like Learn, but each call of step does a little of the work, and only the last returns a model.
func LearnInSteps(seen []Observation, c Config) (step func() (*Model, error)) {
	m, samples, grow := prepare(slices.Values(seen), len(seen), c)
	growMore := forest.InSteps(samples, grow)
	return func() (*Model, error) {
		f, err := growMore()
		if f == nil {
			return nil, err
		}
		return m.with(f), nil
	}
}

func train(ctx context.Context, seen iter.Seq[Observation], count int, c Config) (*Model, error) {
	m, samples, grow := prepare(seen, count, c)
	f, err := forest.Train(ctx, samples, grow)
	if err != nil {
		return nil, err
	}
	return m.with(f), nil
}

// with completes a model. One that has no use for hints is stored so that older releases can read it.
func (m *Model) with(f *forest.Forest) *Model {
	m.forest, m.version = f, withHints
	if !m.UsesHints() {
		m.labels, m.version = nil, withoutHints
	}
	return m
}

// prepare returns a model that lacks only its forest, and what to grow that from.
func prepare(seen iter.Seq[Observation], count int, c Config) (*Model, []forest.Sample, forest.Config) {
	m := new(Model)
	if !c.Portable {
		m.labels = rankBusiest(seen, labelOf)
	}
	if !c.Portable && !c.Live {
		m.peers = rankBusiest(seen, peerOf)
	}
	samples := make([]forest.Sample, 0, count)
	for o := range seen {
		sample := forest.Sample{Y: o.Size}
		o.History.features(&sample.X, Given{m.peers[o.Peer], m.labels[o.Hints.Label], o.Hints.FirstWrite, o.Hints.Request})
		samples = append(samples, sample)
	}
	if c.Live {
		weighByBytes(samples)
	}
	grow := forest.Config{
		Trees: c.Trees, Depth: c.Depth, MinLeaf: c.MinLeaf, Seed: c.Seed, Workers: c.Workers, Progress: c.Progress,
		Below: millionths(c.Below), Above: millionths(c.Above), LowerOnly: c.LowerOnly, OmitLacking: c.Live,
	}
	grow.Tested, grow.Bases = c.usable(samples)
	// One tree that overlooks a telling feature spoils a quantile. But the extremes of the
	// leaves hold for new flows only if the trees differ, so they get Breiman's random third.
	grow.Tried = len(grow.Tested)
	if grow.Below == 0 && grow.Above == 0 {
		grow.Tried = (grow.Tried + 2) / 3
	}
	return m, samples, grow
}

func weighByBytes(samples []forest.Sample) {
	var total int64
	for i := range samples {
		total += Least(samples[i].Y)
	}
	mean := total / int64(len(samples))
	for i := range samples {
		samples[i].Extra = uint8(min(Least(samples[i].Y)/mean, forest.MaxExtra))
	}
}

// usable returns the features that a node may test, and those that a leaf may measure from.
func (c *Config) usable(samples []forest.Sample) (tested, bases []uint8) {
	bases = span(featureSizes, featureRatios)
	switch {
	case c.Portable:
		return span(featureRatios, forest.NoBase), bases
	case c.Live:
		tested = span(featureSizes, forest.NoBase)
	default:
		tested = span(featureStart, forest.NoBase)
	}
	bases = append(bases, forest.NoBase)
	for _, hint := range span(featureFirstWrite, forest.Features) {
		if !slices.ContainsFunc(samples, func(s forest.Sample) bool { return s.X[hint] != 0 }) {
			continue
		}
		tested = append(tested, hint)
		if hint == featureFirstWrite || hint == featureRequest {
			bases = append(bases, hint)
		}
	}
	return tested, bases
}

func checkFlows(flows []Flow) error {
	switch {
	case len(flows) == 0:
		return errors.New("no flows to learn from")
	case uint64(len(flows)) > math.MaxInt32:
		return fmt.Errorf("%d flows; there may be at most %d", len(flows), math.MaxInt32)
	}
	for i, f := range flows {
		if f.Size < 1 {
			return fmt.Errorf("flow %d has %d bytes; it must have at least 1", i+1, f.Size)
		}
	}
	return nil
}

// observe replays the flows, each peer's as one sequence.
func observe(flows []Flow) iter.Seq[Observation] {
	order := ByTime(flows)
	return func(yield func(Observation) bool) {
		histories := map[ID]History{}
		for _, at := range order {
			f := flows[at]
			id, size := IDOf(f.Peer), CodeOf(f.Size)
			h := histories[id]
			h.Begin(f.Time)
			if !yield(Observation{h, id, f.Hints, size}) {
				return
			}
			h.End(size, f.Hints.Request)
			histories[id] = h
		}
	}
}

func millionths(share float64) int {
	return min(int(math.Round(share*forest.Whole)), forest.Whole/2-1)
}

// span lists the features from first up to, but not including, end.
func span(first, end uint8) (features []uint8) {
	for f := first; f < end; f++ {
		features = append(features, f)
	}
	return features
}
