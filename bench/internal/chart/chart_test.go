package chart

import (
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qclimb/qclimb/bench/internal/completion"
)

func TestOnlyWhatHasALineIsDrawnAndOnlyInTheDirectory(t *testing.T) {
	var report completion.Report
	for _, c := range completion.Standard("../a", "qclimb", "cubic").AtLoads([]float64{0.3, 0.6}) {
		report.Cases = append(report.Cases, completion.CaseResult{Case: c, Summaries: map[string]completion.Summary{
			"qclimb": {Figures: map[completion.Metric]completion.Spread{completion.AllMean: {Median: 2, Min: 1, Max: 3}}},
		}})
	}
	report.Cases[0].Trials = []completion.Trial{{Peer: "qclimb", BySize: []completion.Bin{
		{From: 100, Flows: 9, MeanBytes: 200, MeanMillis: 1}, {From: 1000, Flows: 9, MeanBytes: 2000, MeanMillis: 2},
	}}}
	dir := t.TempDir()
	paths, err := Draw(&report, dir)
	require.NoError(t, err)
	assert.Equal(t, []string{filepath.Join(dir, "..-a-load-0.3-by-size.png"), filepath.Join(dir, "..-a-by-load.png")}, paths)
	assert.FileExists(t, paths[1])
}
