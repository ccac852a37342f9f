package e2e_test

import (
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qclimb/qclimb"
	"github.com/qclimb/qclimb/predict"
	"github.com/qclimb/qclimb/priority"
)

// The forest has only ever seen one size, so that is both of its bounds. The last flow runs on past it.
func TestThePapersPolicyStartsAFlowLowAndDropsItPastItsUpperBound(t *testing.T) {
	const usual, known, last = 120_000, 100, 180_000 // no upper bound is under 100 KB
	var flows []predict.Flow
	for i := range 1000 {
		flows = append(flows, predict.Flow{Time: time.Duration(i) * time.Millisecond, Peer: "server", Size: usual})
	}
	model, err := predict.Train(t.Context(), flows, predict.TrainOptions{})
	require.NoError(t, err)
	policy := priority.Paper()
	policy.Thresholds, policy.Slack = []int64{30_000, 60_000, 90_000, 150_000, 300_000, 600_000, 900_000}, 15_000 // in proportion to these flows

	levels := levelsWith(t, qclimb.Config{Policy: policy, Predictor: predict.New(model)}, known*usual+last, func(c *qclimb.Conn, data []byte) error {
		for len(data) > last {
			if _, err := c.Write(data[:usual]); err != nil {
				return err
			}
			if err := errors.Join(c.WaitAcked(t.Context()), c.EndFlow()); err != nil {
				return err
			}
			data = data[usual:]
		}
		_, err := c.Write(data)
		return err
	})
	runs := slices.Compact(levels)
	assert.Equal(t, []uint8{0, 1, 2, 3}, runs[:4], "until the forest is trusted, a flow sinks as in PIAS")
	assert.Equal(t, []uint8{3, 2, 1, 0, 7}, runs[len(runs)-5:])
}
