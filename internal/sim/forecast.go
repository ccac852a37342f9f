package sim

import (
	"context"
	"fmt"
	"slices"

	"github.com/qclimb/qclimb/predict"
	"github.com/qclimb/qclimb/priority"
)

const (
	// folds gives the paper's split, 80% to train on and 20% to test, with every flow tested in turn.
	folds = 5
	// mostTraining flows keep the cost of a long simulation linear.
	mostTraining = 40_000
	// leastTraining flows are needed for any forest.
	leastTraining = 100
)

// guardedForecasts are the product's: a model's bounds, where its guard trusts them.
func guardedForecasts(c Config) []forecast {
	forecasts := make([]forecast, len(c.Traffic.Flows))
	for i, p := range c.Model.Replay(c.Traffic.history) {
		forecasts[i] = forecast{priority.Bounds{Lower: p.Lower, Upper: p.Upper}, p.Trusted}
	}
	return forecasts
}

// bounds are the paper's, which has no guard. Each comes from a forest that has not seen that flow.
func bounds(ctx context.Context, c Config) ([]forecast, error) {
	history := c.Traffic.history
	forecasts := make([]forecast, len(history))
	parts := folds
	if c.Model != nil || len(history) < leastTraining {
		parts = 1
	}
	for part := range parts {
		from, to := len(history)*part/parts, len(history)*(part+1)/parts
		model := c.Model
		if parts > 1 {
			training := slices.Concat(history[max(from-mostTraining/2, 0):from], history[to:min(to+mostTraining/2, len(history))])
			var err error
			if model, err = predict.Train(ctx, training, c.Train); err != nil {
				return nil, fmt.Errorf("training the forest: %w", err)
			}
		}
		for i, p := range model.Replay(history[:to])[from:] {
			forecasts[from+i] = forecast{priority.Bounds{Lower: p.Lower, Upper: p.Upper}, true}
		}
	}
	return forecasts, nil
}

// estimates are the forest's medians, for the schemes that take a prediction for the size.
func estimates(ctx context.Context, c Config) ([]int64, error) {
	if c.Model != nil || len(c.Traffic.Flows) < leastTraining {
		return nil, fmt.Errorf("it trains its own forest for medians: give it at least %d flows, and no model", leastTraining)
	}
	c.Train.Beta = 0.001
	forecasts, err := bounds(ctx, c)
	sizes := make([]int64, len(forecasts))
	for i, f := range forecasts {
		sizes[i] = f.Upper // the top of the median's step on the forest's scale, so that a right guess is not passed
	}
	return sizes, err
}
