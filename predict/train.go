package predict

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/qclimb/qclimb/predict/internal/model"
)

// minLeaf keeps leaves from being so small that their extremes are mostly chance.
const minLeaf = 64

// A Flow is one record of a trace. The flows to one peer form a sequence,
// as those of one connection do.
type Flow struct {
	Time time.Duration // when it began, from any origin
	Peer string        // as given to [Predictor.Stream]
	Size int64         // in bytes
	Hints
}

// TrainOptions says how to train a model. The zero value gives the defaults.
type TrainOptions struct {
	// Trees is the number of trees, up to 128. Zero means 32.
	Trees int

	// Depth is the most tests on the way to a leaf, up to 20. Zero means 10.
	Depth int

	// Beta is the share of flows that the bounds should hold for, up to 1: they are the
	// quantiles (1-Beta)/2 and (1+Beta)/2. Zero means 1, the extremes of the leaves.
	Beta float64

	// Seed drives all random choices. The same flows and options give the same model,
	// whatever the architecture and the number of cores.
	Seed uint64

	// Progress, if not nil, is called on Train's goroutine as the work goes on.
	// The last call of a training that succeeds has done == total.
	Progress func(done, total int)
}

// Train learns a model from flows, which may be in any order and are left as they are.
// It uses several cores, and gives up soon after ctx ends.
func Train(ctx context.Context, flows []Flow, opts TrainOptions) (*Model, error) {
	config, err := opts.config()
	if err != nil {
		return nil, fmt.Errorf("predict: %w", err)
	}
	m, err := model.Train(ctx, records(flows), config)
	if err != nil {
		return nil, fmt.Errorf("predict: %w", err)
	}
	return &Model{m}, nil
}

func (o *TrainOptions) config() (model.Config, error) {
	beta := cmp.Or(o.Beta, 1)
	if valid := beta > 0 && beta <= 1; !valid {
		return model.Config{}, fmt.Errorf("beta %v; it must be above 0 and at most 1", beta)
	}
	c := model.Config{
		Trees: cmp.Or(o.Trees, 32), Depth: cmp.Or(o.Depth, 10), MinLeaf: minLeaf,
		Below: (1 - beta) / 2, Above: (1 - beta) / 2,
		Seed: o.Seed, Progress: o.Progress,
	}
	return c, c.Check()
}

func records(flows []Flow) []model.Flow {
	out := make([]model.Flow, len(flows))
	for i, f := range flows {
		out[i] = model.Flow{Time: f.Time, Peer: f.Peer, Size: f.Size, Hints: f.scaled()}
	}
	return out
}
