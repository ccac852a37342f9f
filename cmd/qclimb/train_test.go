package main

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qclimb/qclimb/predict"
)

// traceOfSizes writes a trace of one peer's flows, a second apart.
func traceOfSizes(t *testing.T, flows int, size func(i int) int) string {
	var text strings.Builder
	text.WriteString("time,peer,size\n")
	for i := range flows {
		fmt.Fprintf(&text, "%d,a,%d\n", i, size(i))
	}
	return writeTrace(t, text.String())
}

func alternatingSizes(i int) int { return []int{200, 1 << 20}[i%2] }

func feedStandardInput(t *testing.T, path string) {
	file, err := os.Open(path)
	require.NoError(t, err)
	original := os.Stdin
	os.Stdin = file
	t.Cleanup(func() { os.Stdin = original; _ = file.Close() })
}

func TestTrainWritesAModelThatLoads(t *testing.T) {
	path, output := traceOfSizes(t, 500, alternatingSizes), filepath.Join(t.TempDir(), "flows.model")
	status, stdout, stderr := execute(t.Context(), "train", path, "-o", output, "--beta", "0.9")
	require.Zero(t, status, stderr)
	assert.Empty(t, stdout)
	assert.Contains(t, stderr, "Running training\nTrained on 500 flows")
	model, err := predict.Load(output)
	require.NoError(t, err)
	assert.InDelta(t, 0.9, model.Beta(), 1e-9)

	feedStandardInput(t, path)
	_, piped, _ := execute(t.Context(), "train", "-", "-o", "-", "--beta", "0.9")
	stored, err := os.ReadFile(output)
	require.NoError(t, err)
	assert.Equal(t, string(stored), piped)
}

func TestEachTrainingFlagChangesTheModel(t *testing.T) {
	path, models := traceOfSizes(t, 1000, func(i int) int { return 1 + i*i%977 }), map[string]bool{}
	for _, flag := range []string{"--seed=0", "--seed=1", "--trees=3", "--depth=1", "--beta=0.5"} {
		status, model, stderr := execute(t.Context(), "train", path, "-o", "-", flag)
		require.Zero(t, status, stderr)
		assert.False(t, models[model], flag)
		models[model] = true
	}
}

func TestFailedWorkLeavesTheOldOutputAndNothingElse(t *testing.T) {
	interrupted, cancel := context.WithCancel(t.Context())
	cancel()
	output := writeTrace(t, "old")
	for _, command := range []string{"train", "predict"} {
		status, _, stderr := execute(t.Context(), command, writeTrace(t, "time,peer,size\n0,a,many\n"), "-o", output)
		assert.Equal(t, exitFailure, status)
		assert.Contains(t, stderr, "line 2")
		status, _, _ = execute(interrupted, command, traceOfSizes(t, 10, alternatingSizes), "-o", output)
		assert.Equal(t, exitInterrupted, status)
	}
	kept, err := os.ReadFile(output)
	require.NoError(t, err)
	assert.Equal(t, "old", string(kept))
	files, err := os.ReadDir(filepath.Dir(output))
	require.NoError(t, err)
	assert.Len(t, files, 1)
}

func TestABadOutputIsFoundBeforeTheWork(t *testing.T) {
	for _, output := range []string{t.TempDir(), filepath.Join(t.TempDir(), "missing", "model")} {
		status, _, stderr := execute(t.Context(), "train", "unread.csv", "-o", output)
		assert.Equal(t, exitFailure, status)
		assert.Contains(t, stderr, "cannot write "+output)
	}
	path := traceOfSizes(t, 10, alternatingSizes)
	status, _, stderr := execute(t.Context(), "train", path, "-o", path)
	assert.Equal(t, exitUsage, status)
	assert.Contains(t, stderr, "would overwrite the input")
}

func TestMistakesInTheForestsCommandLines(t *testing.T) {
	for args, want := range map[string]string{
		"train -o m":                  "no trace",
		"train a":                     "add -o MODEL",
		"train a b -o m":              "give one trace",
		"train a -o m --trees 0":      "--trees is 0",
		"train a -o m --depth 21":     "--depth is 21",
		"eval a --beta 90":            "such as 0.9",
		"eval a --beta NaN":           "--beta is NaN",
		"eval a --embedded --online":  "give only one",
		"eval a --embedded --trees 4": "trains nothing",
		"predict -m - -":              "cannot both",
		"predict --model= a":          "-m is empty",
		"predict --output= a":         "-o is empty",
	} {
		status, stdout, stderr := execute(t.Context(), strings.Fields(args)...)
		assert.Equal(t, exitUsage, status, args)
		assert.Empty(t, stdout, args)
		assert.Contains(t, stderr, want, args)
	}
}
