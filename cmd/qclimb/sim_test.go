package main

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func simOutput(t *testing.T, flags string, more ...string) string {
	t.Helper()
	status, stdout, stderr := execute(t.Context(), append(strings.Fields("sim "+flags), more...)...)
	require.Zero(t, status, stderr)
	assert.Empty(t, stderr)
	return stdout
}

func TestSimGivesARowForEachFlowInTheOrderOfTheInput(t *testing.T) {
	path := writeTrace(t, "time,src,dst,size,deadline\n0.5,1,0,948,\n0,2,0,1000000,0.0001\n")
	assert.Equal(t, `flow,start_us,src,dst,size,fct_us,ideal_us,deadline_us
1,500000.000,1,0,948,11.676,11.600,
`, strings.Join(strings.SplitAfter(simOutput(t, "--topology star:3 --rate 10G --per-flow --flows", path), "\n")[:2], ""))
	assert.Contains(t, simOutput(t, "--topology star:3 --scheme pdq --per-flow --flows", path), "\n2,0.000,2,0,1000000,,839.945,100.000\n")
	assert.Contains(t, simOutput(t, "--topology star:3 --scheme pdq,rcp --flows", path), "0 of 1; 1 terminated")
}

func TestSimGivesTheSameBytesForTheSameInput(t *testing.T) {
	const flags = "--preset qclimb-144 --rate 25G --count 200 --scale 0.01 --scheme dctcp,QCLIMB,pfabric --json"
	first := simOutput(t, flags)
	assert.Equal(t, first, simOutput(t, flags))
	assert.NotEqual(t, first, simOutput(t, flags+" --seed 2"))

	var report struct {
		Topology string
		Rate     float64 `json:"rate_bps"`
		Core     float64 `json:"core_rate_bps"`
		Schemes  []struct {
			Scheme string
			All    struct{ Flows int }
		}
	}
	require.NoError(t, json.Unmarshal([]byte(first), &report))
	assert.Equal(t, "leaf-spine:9x16x4", report.Topology)
	assert.Equal(t, []float64{25e9, 100e9}, []float64{report.Rate, report.Core})
	require.Len(t, report.Schemes, 3)
	assert.Equal(t, "qclimb", report.Schemes[1].Scheme)
	assert.Equal(t, 200, report.Schemes[1].All.Flows)
}

func TestSimReplaysATrace(t *testing.T) {
	stdout := simOutput(t, "--load 0.5 --policy paper --queues 2 --trace", writeTrace(t, "time,peer,size\n0,a,1\n1,b,99999\n1,a,100000\n"))
	for _, want := range []string{"3 flows", "offered load 0.50", "star:8 at 10 Gbit/s", "small (under 100 KB)"} {
		assert.Contains(t, stdout, want)
	}
}

func TestSimWarnsOfFlowsThatStartTogether(t *testing.T) {
	for rows, want := range map[string]string{
		strings.Repeat("2024-01-31,a,1000\n", 20):                "All these flows have one timestamp",
		"0,a,1000\n" + strings.Repeat("1700000000,a,1000\n", 20): "20 of these 21 flows arrive within 1% of the run",
	} {
		path := writeTrace(t, "time,peer,size\n"+rows)
		status, stdout, stderr := execute(t.Context(), "sim", "--json", "--trace", path)
		require.Zero(t, status, stderr)
		assert.Contains(t, stderr, "Warning: "+want)
		assert.Contains(t, stdout, want)
		simOutput(t, "--burst 2 --trace", path)
	}
}

func TestSimNamesBadFlags(t *testing.T) {
	for flags, want := range map[string]string{
		"--topology star:1":                    "at least 2 hosts",
		"--topology ring:4":                    "is not star:HOSTS",
		"--topology star:99999999999999999999": "over the limit",
		"--topology leaf-spine:200x200x2":      "over the limit",
		"--preset mine":                        `unknown preset "mine"`,
		"--scheme tcp":                         `unknown scheme "tcp"`,
		"--scheme pias,qclimb --per-flow":      "takes one scheme",
		"--workload video":                     `unknown workload "video"`,
		"--pattern ring":                       `unknown pattern "ring"`,
		"--flows a.csv --load 0.5":             "--flows leaves no use for --load",
		"--load 70":                            "--load is 70",
		"--load NaN":                           "--load is NaN",
		"--count 2000000":                      "give 1 to 1000000",
		"--rate 0":                             "--rate is 0",
		"--core-rate 40G":                      "a star has no links between switches",
		"--delay 1s":                           "at most 10ms",
		"--loss 3":                             "a share from 0 to 0.2",
		"--buffer 10000 --ecn-threshold 20000": "must be below the buffer",
		"--queues 24":                          "only ads and equal-split",
		"--scheme pdq --pias-share 0.5":        "cannot share",
		"--min-deadline 3ms":                   "needs --deadline",
		"flows.csv":                            "give a file with --flows",
	} {
		status, stdout, stderr := execute(t.Context(), strings.Fields("sim "+flags)...)
		assert.Equal(t, exitUsage, status, flags)
		assert.Empty(t, stdout)
		assert.Contains(t, stderr, want)
	}
}
