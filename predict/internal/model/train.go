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
	Peer    PeerID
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

func train(ctx context.Context, seen iter.Seq[Observation], count int, c Config) (*Model, error) {
	grow := forest.Config{
		Trees: c.Trees, Depth: c.Depth, MinLeaf: c.MinLeaf, Seed: c.Seed, Workers: c.Workers, Progress: c.Progress,
		Below: millionths(c.Below), Above: millionths(c.Above), LowerOnly: c.LowerOnly,
		Tested: span(featureRatios, forest.Features),
		Bases:  span(featureSizes, featureRatios),
	}
	var peers peerRanks
	if !c.Portable {
		peers = rankPeers(seen)
		grow.Tested = span(0, forest.Features)
		grow.Bases = append(grow.Bases, forest.NoBase)
	}
	// One tree that overlooks a telling feature spoils a quantile. But the extremes of the
	// leaves hold for new flows only if the trees differ, so they get Breiman's random third.
	grow.Tried = len(grow.Tested)
	if grow.Below == 0 && grow.Above == 0 {
		grow.Tried = (grow.Tried + 2) / 3
	}
	samples := make([]forest.Sample, 0, count)
	for o := range seen {
		sample := forest.Sample{Y: o.Size}
		o.History.features(&sample.X, peers[o.Peer])
		samples = append(samples, sample)
	}
	f, err := forest.Train(ctx, samples, grow)
	if err != nil {
		return nil, err
	}
	return &Model{f, peers}, nil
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
		histories := map[PeerID]History{}
		for _, at := range order {
			f := flows[at]
			id, size := IDOf(f.Peer), CodeOf(f.Size)
			h := histories[id]
			h.Begin(f.Time)
			if !yield(Observation{h, id, size}) {
				return
			}
			h.End(size)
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
