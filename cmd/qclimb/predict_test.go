package main

import (
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestPredictKeepsTheFilesOrderButLooksOnlyBack(t *testing.T) {
	model := filepath.Join(t.TempDir(), "model")
	status, _, stderr := execute(t.Context(), "train", traceOfSizes(t, 500, func(int) int { return 64 }), "-o", model, "--beta", "0.9")
	require.Zero(t, status, stderr)

	// This model expects the size before, and has no say without one.
	path := writeTrace(t, "time,peer,size\n12,a,300\n10,a,100\n10.5,=b,7\n11,a,200\n")
	const want = `time,peer,size,lower,upper,trusted
2.000000000,a,300,200,200,false
0.000000000,a,100,1,9223372036854775807,false
0.500000000,'=b,7,1,9223372036854775807,false
1.000000000,a,200,100,100,false
`
	_, stdout, _ := execute(t.Context(), "predict", "-m", model, path)
	assert.Equal(t, want, stdout)
	feedStandardInput(t, model)
	_, stdout, _ = execute(t.Context(), "predict", "-m", "-", path)
	assert.Equal(t, want, stdout)
}

func TestPredictNamesABadModel(t *testing.T) {
	path := traceOfSizes(t, 10, alternatingSizes)
	status, stdout, stderr := execute(t.Context(), "predict", "-m", path, path)
	assert.Equal(t, exitFailure, status)
	assert.Empty(t, stdout)
	assert.Contains(t, stderr, path+`: not a qclimb model: give -m a file made by "qclimb train"`)
}

func TestAPeersNameIsNoFormula(t *testing.T) {
	for name, want := range map[string]string{
		"": "", "db-1": "db-1", "a@b": "a@b", "[::1]:80": "[::1]:80",
		"=1+1": "'=1+1", "+1": "'+1", "-1": "'-1", "@a": "'@a", "a; =1": "a;' =1",
		"a;=1": "a;'=1", "a\t+1\n-2": "a\t'+1\n'-2", `a;"=1`: `a;'"=1`,
	} {
		assert.Equal(t, want, spreadsheetText(name))
	}
}
