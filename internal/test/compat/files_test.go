package compat

import (
	"encoding/csv"
	"encoding/json"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qclimb/qclimb/internal/input/trace"
)

// files has one file of each stored format.
type files struct{ trace, model, policy string }

// The golden files never change. The trace is the output of "peer record 8" at 6bbc544.
var golden = files{
	trace:  "testdata/recorded-v1.csv",
	model:  "../../../predict/testdata/v1.model",
	policy: "../../../priority/testdata/policy-v1.json",
}

func TestAReleasesFilesOpenWhole(t *testing.T) {
	eachBuild(t, func(t *testing.T, old, today programs) {
		const flows = 3000
		folder := t.TempDir()
		f := files{filepath.Join(folder, "trace.csv"), filepath.Join(folder, "flows.model"), filepath.Join(folder, "policy.json")}
		require.NoError(t, os.WriteFile(f.trace, []byte(run(t, old.peer, "record", strconv.Itoa(flows))), 0o600))
		run(t, old.qclimb, "train", f.trace, "--beta", "0.9", "-o", f.model)
		run(t, old.qclimb, "thresholds", f.trace, "-o", f.policy)
		assertReadAlike(t, old, today, f, flows)
	})
}

func TestTheGoldenFilesMeanWhatTheyDid(t *testing.T) {
	eachBuild(t, func(t *testing.T, old, today programs) { assertReadAlike(t, old, today, golden, 8) })
}

// This needs no history. The other golden files have such tests in their own packages.
func TestTheGoldenTraceOpens(t *testing.T) {
	flows, err := trace.ReadFile(golden.trace)
	require.NoError(t, err)
	assert.Equal(t, []trace.Flow{
		{Time: 0, Peer: "10.0.0.2:7007", Size: 100, Index: 0},
		{Time: 1_250_001, Peer: "[fd00::1]:7007", Size: 4384, Index: 1},
		{Time: 2_500_002, Peer: "peer-f8d28322c04c2818", Size: 178176, Index: 2},
		{Time: 3_750_003, Peer: "peer-0ef841596f67fdc0", Size: 6914048, Index: 3},
		{Time: 5_000_004, Peer: "10.0.0.2:7007", Size: 248, Index: 4},
		{Time: 6_250_005, Peer: "[fd00::1]:7007", Size: 9120, Index: 5},
		{Time: 7_500_006, Peer: "peer-f8d28322c04c2818", Size: 329728, Index: 6},
		{Time: 8_750_007, Peer: "peer-0ef841596f67fdc0", Size: 11763712, Index: 7},
	}, flows)
}

func TestTheGoldenTraceWithHintsOpens(t *testing.T) {
	flows, err := trace.ReadFile("testdata/recorded-v2.csv")
	require.NoError(t, err)
	assert.Equal(t, []trace.Flow{
		{Time: 0, Peer: "10.0.0.2:7007", Size: 100, Index: 0},
		{Time: 1_250_001, Peer: "[fd00::1]:7007", Size: 4384, Index: 1, FirstWrite: 21, Request: 68, Label: "GET /users"},
		{Time: 2_500_002, Peer: "10.0.0.2:7007", Size: 178176, Index: 2, FirstWrite: 4096, Label: "label-d622b4142db7fe93"},
	}, flows)
}

func assertReadAlike(t *testing.T, old, today programs, f files, flows int) {
	released := bounds(t, old, f)
	require.Len(t, released, flows)
	assert.Equal(t, released, bounds(t, today, f))

	settings := policy(t, old, f)
	require.Contains(t, settings, "thresholds")
	assert.Subset(t, policy(t, today, f), settings) // there may be new ones
}

// bounds returns each flow's time, peer and size, and the model's lower and upper bound for it.
func bounds(t *testing.T, p programs, f files) []string {
	rows, err := csv.NewReader(strings.NewReader(run(t, p.qclimb, "predict", "-m", f.model, f.trace))).ReadAll()
	require.NoError(t, err)
	var flows []string
	for _, row := range rows[1:] {
		flows = append(flows, strings.Join(row[:5], " "))
	}
	return flows
}

// policy returns the policy's settings, with the defaults filled in.
func policy(t *testing.T, p programs, f files) map[string]string {
	var raw map[string]json.RawMessage
	require.NoError(t, json.Unmarshal([]byte(run(t, p.qclimb, "thresholds", "--check", f.policy)), &raw))
	settings := map[string]string{}
	for key, value := range raw {
		settings[key] = string(value)
	}
	return settings
}
