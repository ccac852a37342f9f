package main

import (
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qclimb/qclimb/priority"
)

var miceAndAnElephant = "time,peer,size\n" + strings.Repeat("0,a,2000\n", 9) + "1,b,200000\n"

func TestThresholdsWritesEachMethodsPolicy(t *testing.T) {
	path := writeTrace(t, miceAndAnElephant)
	for flags, want := range map[string]priority.Policy{
		"--method ads":                        {},
		"--method Equal-Split --queues 4":     {},
		"--method pias --ignore-sizes":        {IgnoreWriteLength: true, IgnorePredictions: true},
		"--method nos2 --queues 8 --load 0.5": {HostQueues: 8},
	} {
		status, stdout, stderr := execute(t.Context(), append([]string{"thresholds", path, "--keep-fitted"}, strings.Fields(flags)...)...)
		require.Zero(t, status, stderr)
		got, err := priority.Parse([]byte(stdout))
		require.NoError(t, err)
		want.Queues, want.Thresholds = 2, []int64{2000}
		assert.Equal(t, want, got, flags)
		assert.Contains(t, stderr, "for 10 flows")
		assert.Regexp(t, `sizes known +\d\.\d\d +\d\.\d\d +\+\d+%  the default is better`, stderr, "the default lets the elephant climb")
	}
}

func TestThresholdsWritesTheDefaultIfItIsBetterForTheMethodsFlows(t *testing.T) {
	path := writeTrace(t, miceAndAnElephant) // the fitted policy loses with sizes known, and gains without
	for _, c := range []struct{ flags, policy, remark string }{
		{"--method ads", `{"version": 1, "queues": 8}`, "The default's thresholds are better, so they were written instead."},
		{"--method ads --max-slowdown 5", `{"version": 1, "queues": 2, "thresholds": [2000]}`, "written as you asked"},
		{"--method pias", `{"version": 1, "queues": 2, "thresholds": [2000]}`, "only if your flows' sizes are unknown"},
	} {
		status, stdout, stderr := execute(t.Context(), append([]string{"thresholds", path}, strings.Fields(c.flags)...)...)
		require.Zero(t, status, stderr)
		assert.JSONEq(t, c.policy, stdout, c.flags)
		assert.Contains(t, stderr, c.remark)
	}
}

func TestThresholdsOfAWorkloadGoToAFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "policy.json")
	status, stdout, stderr := execute(t.Context(), "thresholds", "--workload", "data-mining", "-o", path)
	require.Zero(t, status, stderr)
	assert.Empty(t, stdout)
	assert.Regexp(t, `sizes known .* -[2-4]\d%\n`, stderr)
	policy, err := priority.Load(path)
	require.NoError(t, err)
	assert.Equal(t, 8, policy.Queues)

	status, _, stderr = execute(t.Context(), "thresholds", writeTrace(t, miceAndAnElephant), "--max-slowdown", "1.1", "-o", path)
	assert.Equal(t, exitFailure, status)
	assert.Contains(t, stderr, "cannot cap the slowdown at 1.1")
	kept, err := priority.Load(path)
	require.NoError(t, err)
	assert.Equal(t, policy, kept)
}

func TestThresholdsFromPrometheus(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		assert.Contains(t, r.FormValue("query"), "[60000ms]")
		_, _ = io.WriteString(w, `{"status":"success","data":{"resultType":"vector","result":[
			{"metric":{"le":"4096"},"value":[0,"90"]}, {"metric":{"le":"65536"},"value":[0,"90"]},
			{"metric":{"le":"1048576"},"value":[0,"100"]}, {"metric":{"le":"+Inf"},"value":[0,"100"]}]}}`)
	}))
	defer server.Close()
	status, stdout, stderr := execute(t.Context(), "thresholds", "--prometheus", server.URL, "--window", "1m", "--method", "nos2")
	require.Zero(t, status, stderr)
	assert.JSONEq(t, `{"version": 1, "queues": 2, "thresholds": [4096], "host_queues": 8}`, stdout)
	assert.Contains(t, stderr, "nos2 uses 2 of 2 queues for 100 flows")
}

func TestThresholdsChecksAPolicy(t *testing.T) {
	path := filepath.Join(t.TempDir(), "policy.json")
	require.NoError(t, os.WriteFile(path, []byte(`{"version": 1, "thresholds": [5000]}`), 0o600))
	status, stdout, stderr := execute(t.Context(), "thresholds", "--check", path)
	require.Zero(t, status, stderr)
	assert.JSONEq(t, `{"version": 1, "queues": 2, "thresholds": [5000], "dscp": [46, 0], "slack": 5000, "idle_gap": "10ms"}`, stdout)

	require.NoError(t, os.WriteFile(path, []byte("{\"version\": 1,\n\"queus\": 2}"), 0o600))
	status, stdout, stderr = execute(t.Context(), "thresholds", "--check", path)
	assert.Equal(t, exitFailure, status)
	assert.Empty(t, stdout)
	assert.Contains(t, stderr, path+`: line 2: unknown key "queus"`)
}

func TestThresholdsRefusesMistakenFlags(t *testing.T) {
	path := writeTrace(t, miceAndAnElephant)
	for args, want := range map[string]string{
		"":                                  "exactly one of",
		"a b":                               "exactly one of",
		"a --workload memcached":            "exactly one of",
		"--check=":                          "exactly one of",
		"--check a --queues 2":              "no other flag",
		"--workload mail":                   "unknown workload",
		"a --method srpt":                   `--method is "srpt"`,
		"a --queues 1":                      "--queues is 1",
		"a --queues 9":                      "--queues is 9",
		"a --load 1":                        "--load is 1",
		"a --load NaN":                      "--load is NaN",
		"a --max-slowdown 0":                "--max-slowdown is 0",
		"a --method pias --max-slowdown 5":  "only for --method ads",
		"a --ignore-sizes":                  "does not suit ads",
		"a --window 1h":                     "only for --prometheus",
		"--prometheus ftp:// --window -24h": "--window is -24h",
		"a --output=":                       "-o is empty",
	} {
		status, stdout, stderr := execute(t.Context(), append([]string{"thresholds"}, strings.Fields(args)...)...)
		assert.Equal(t, exitUsage, status, args)
		assert.Empty(t, stdout)
		assert.Contains(t, stderr, want)
	}
	_, _, stderr := execute(t.Context(), "thresholds", path, "-o", path)
	assert.Contains(t, stderr, "would overwrite the input")
}
