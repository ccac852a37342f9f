package sim

import (
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/qclimb/qclimb/predict"
	"github.com/qclimb/qclimb/priority"
)

const (
	// folds gives the paper's split, 80% to train on and 20% to test, with every flow tested in turn.
	folds = 5
	// mostTraining flows keep the cost of a long simulation linear.
	mostTraining = 40_000
	// With fewer than leastTraining flows the embedded model stands in.
	leastTraining = 100
)

// guardedForecasts are the product's: a model's bounds, where its guard trusts them.
func guardedForecasts(c Config) []forecast {
	forecasts := make([]forecast, len(c.Traffic.Flows))
	for i, p := range c.Model.Replay(c.Traffic.history) {
		forecasts[i] = forecast{priority.Bounds{Lower: p.SafeLower, Upper: p.SafeUpper}, p.Trusted}
	}
	return forecasts
}

// bounds are the paper's, which has no guard. Each comes from a forest that has not seen that flow.
func bounds(ctx context.Context, c Config) ([]forecast, error) {
	order, training, parts := c.Traffic.byTime(), c.Traffic.earlier, 1
	history := make([]predict.Flow, len(order))
	for place, i := range order {
		history[place] = c.Traffic.history[i]
	}
	if c.Model == nil && training == nil && len(history) >= leastTraining {
		parts = folds
	}
	forecasts := make([]forecast, len(history))
	for part := range parts {
		from, to := len(history)*part/parts, len(history)*(part+1)/parts
		if parts > 1 {
			training = slices.Concat(history[max(from-mostTraining/2, 0):from], history[to:min(to+mostTraining/2, len(history))])
		}
		model := c.Model
		if model == nil && training != nil {
			var err error
			if model, err = predict.Train(ctx, training, c.Train); err != nil {
				return nil, fmt.Errorf("training the forest: %w", err)
			}
		}
		for i, p := range model.Replay(history[:to])[from:] {
			forecasts[order[from+i]] = forecast{priority.Bounds{Lower: p.Lower, Upper: p.Upper}, true}
		}
	}
	return forecasts, nil
}

// estimates are the forest's medians, for the schemes that take a prediction for the size.
func estimates(ctx context.Context, c Config) ([]int64, error) {
	c.Model, c.Train.Beta = nil, 0.001 // a stored model has only its own quantiles
	forecasts, err := bounds(ctx, c)
	sizes := make([]int64, len(forecasts))
	for i, f := range forecasts {
		// The top of the median's step on the forest's scale, so that a right guess is not passed.
		sizes[i] = f.Upper
		if f.Upper == math.MaxInt64 {
			sizes[i] = f.Lower // the embedded model has no other bound
		}
	}
	return sizes, err
}
