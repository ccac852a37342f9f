package completion

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestATrialsTwinCrossesAPortOfItsRate(t *testing.T) {
	c := Standard("whole", subject)
	c.Traffic.Load = 0.05 // so that flows seldom meet
	trial := Trial{Peer: subject, Seed: 1, Rate: c.Switch.Rate}
	plan, err := c.Traffic.Plan(trial.Rate, 10*time.Second, trial.Seed)
	require.NoError(t, err)
	var bytes int64
	for _, f := range plan.Flows {
		bytes += f.Size
	}
	aloneMillis := float64(bytes) / float64(len(plan.Flows)) * 8 * 1514 / 1448 / trial.Rate * 1000

	twin, err := c.simulate(t.Context(), trial, 10*time.Second)
	require.NoError(t, err)
	assert.InEpsilon(t, aloneMillis, twin.Figures[AllMean], 0.05)
}

func TestOnlyWhatTheSimulatorModelsIsCompared(t *testing.T) {
	r := example()
	r.Settings.Duration = time.Second
	for i := range r.Cases[0].Trials {
		r.Cases[0].Trials[i].Rate = r.Cases[0].Switch.Rate
	}
	table, err := r.Simulated(t.Context())
	require.NoError(t, err)
	assert.Regexp(t, `whole, qclimb, small.* 3\.00 +0\.\d+ +0\.\d+\n`, table)
	assert.NotContains(t, table, "oracle")

	r.Cases[0].Switch.OneQueue = true
	_, err = r.Simulated(t.Context())
	assert.ErrorContains(t, err, "nothing in the run can be simulated")
}
