package papers

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// scripted stands in for the simulator. Every mean is 100, but the default's on web search at load 0.9.
func scripted(_ context.Context, flags []string) ([]byte, error) {
	command, mean := strings.Join(flags, " "), 100
	if slices.Contains(flags, "--per-flow") {
		return []byte("start_us,size,fct_us,deadline_us\n0,1000,1500,100\n0,1000,2500,1\n"), nil
	}
	if command == "--preset qclimb-144 --count 10000 --load 0.9 --scheme qclimb --json" {
		mean = 110
	}
	var note string
	if slices.Contains(flags, "--trace") {
		note = `"Bunched."`
	}
	return fmt.Appendf(nil, `{"notes": [%s], "schemes": [{"small": {"mean_us": 1, "p99_us": 2}, "all": {"mean_us": %d}, "mean_slowdown": 1,
		"losses": {"events": 3, "by_paper_rule": 1, "by_lanes": 2}, "deadlines": {"share_met": 0.25}}]}`, note, mean), nil
}

func TestThePageHasWhatTheSimulatorGave(t *testing.T) {
	dir := t.TempDir()
	var seen sync.Map
	require.NoError(t, Write(t.Context(), func(ctx context.Context, flags []string) ([]byte, error) {
		_, again := seen.LoadOrStore(fmt.Sprint(flags), true)
		assert.False(t, again, flags)
		return scripted(ctx, flags)
	}, []string{"/traces/a|<b>.csv", "spark-job.csv"}, dir, t.TempDir()))

	page, err := os.ReadFile(filepath.Join(dir, "papers.md"))
	require.NoError(t, err)
	for _, want := range []string{
		"| web-search | +0.0%, +0.0%, +0.0%, +10.0% | **missed** |", "| a  b  | +0.0%, +0.0%, +0.0%, +0.0% | met |",
		"Of 3: 1 by the paper's rule, 2 by lanes", "1.5, 2.5", "25.0 to 25.0 points below", "**Warning, of a  b :** Bunched.",
	} {
		assert.Contains(t, string(page), want)
	}
	plots := regexp.MustCompile(`papers/[\w-]+\.png`).FindAllString(string(page), -1)
	assert.GreaterOrEqual(t, len(plots), len(studies))
	for _, plot := range plots {
		assert.FileExists(t, filepath.Join(dir, plot))
	}
}

func TestEachStudyCanBePrintedAlone(t *testing.T) {
	dir := t.TempDir()
	var out strings.Builder
	traces := []string{"/a/spark-x.pcap", "/spark/web.csv", "spark-y.csv"}
	require.NoError(t, Print(t.Context(), &out, Studies(), scripted, traces, dir, t.TempDir()))
	for _, id := range Studies() {
		assert.Contains(t, out.String(), "## "+id+"\n")
	}
	assert.Contains(t, out.String(), "| Claim | The paper | spark-x | spark-y |\n|---|---|---|---|\n")
	assert.Contains(t, out.String(), "| Against PP | up to −12%; −60%; −96% | 0%; 0%; 0% | 0%; 0%; 0% |\n")
	assert.NoFileExists(t, filepath.Join(dir, "papers.md"))

	require.ErrorContains(t, Print(t.Context(), &out, []string{"spark"}, scripted, traces[1:2], dir, t.TempDir()), "has no trace")
}

func TestAFailedPointLeavesThePageAlone(t *testing.T) {
	dir, broken := t.TempDir(), errors.New("broken")
	err := Write(t.Context(), func(context.Context, []string) ([]byte, error) { return nil, broken }, nil, dir, t.TempDir())
	require.ErrorIs(t, err, broken)
	assert.NoFileExists(t, filepath.Join(dir, "papers.md"))
}

func TestAPointIsKeptUntilItsInputChanges(t *testing.T) {
	dir := t.TempDir()
	binary, input, log := filepath.Join(dir, "qclimb"), filepath.Join(dir, "flows.csv"), filepath.Join(dir, "log")
	require.NoError(t, os.WriteFile(binary, []byte("#!/bin/sh\nprintf x >>\"$(dirname \"$0\")/log\"\ncat \"$2\"\n"), 0o700))
	simulate, err := Processes(binary, dir, io.Discard)
	require.NoError(t, err)
	for _, text := range []string{"one", "one", "two"} {
		require.NoError(t, os.WriteFile(input, []byte(text), 0o600))
		out, err := simulate(t.Context(), []string{input})
		require.NoError(t, err)
		assert.Equal(t, text, string(out))
	}
	runs, err := os.ReadFile(log)
	require.NoError(t, err)
	assert.Equal(t, "xx", string(runs))
}

func TestChangeGivesARange(t *testing.T) {
	assert.Equal(t, "−30% to +5%", change([]float64{1.05, 0.7, 1}))
	assert.Equal(t, "0%", change([]float64{0.999, 1.001}))
}
