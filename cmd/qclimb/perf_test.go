package main

import (
	"bufio"
	"context"
	"encoding/json"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qclimb/qclimb/internal/test/testenv"
)

// startPerfServer returns the address, and a function that stops the server and returns its output.
func startPerfServer(t *testing.T, flags ...string) (address string, stop func() string) {
	ctx, cancel := context.WithCancel(t.Context())
	log, logWriter := io.Pipe()
	var stdout strings.Builder
	status := make(chan int, 1)
	go func() {
		defer logWriter.Close() //nolint:errcheck // a pipe's Close cannot fail
		status <- run(ctx, append([]string{"perf", "server", "--listen", "127.0.0.1:0"}, flags...), &stdout, logWriter)
	}()
	found := false
	for lines := bufio.NewScanner(log); !found && lines.Scan(); {
		address, found = strings.CutPrefix(lines.Text(), "listening on ")
	}
	require.True(t, found)
	return address, func() string {
		cancel()
		assert.Zero(t, <-status)
		return stdout.String()
	}
}

func TestPerfPrintsTablesAndJSON(t *testing.T) {
	address, stop := startPerfServer(t, "--max-duration", "1s", "--json")
	for flags, heading := range map[string]string{"-P 2 -b 10M": "Resent", "-R": "Mbit/s\n", "--round-trip": "Median µs"} {
		status, stdout, stderr := execute(t.Context(), strings.Fields("perf client -t 50ms -i 0 "+address+" "+flags)...)
		require.Zero(t, status, stderr)
		assert.Contains(t, stdout, heading)
		assert.Regexp(t, `^Seconds.*\n0\.00-.* total\n$`, stdout)
	}

	status, stdout, stderr := execute(t.Context(), "perf", "client", address, "-t", "50ms", "--round-trip", "--json")
	require.Zero(t, status, stderr)
	var report map[string]json.RawMessage
	require.NoError(t, json.Unmarshal([]byte(stdout), &report))
	assert.JSONEq(t, "1", string(report["version"]))
	assert.Contains(t, string(report["total"]), `"median_us"`)

	status, _, stderr = execute(t.Context(), "perf", "client", address)
	assert.Equal(t, exitFailure, status)
	assert.Contains(t, stderr, "a test may last up to 1s, not 10s")
	lines := strings.Split(strings.TrimSpace(stop()), "\n")
	assert.Len(t, lines, 6)
	for _, line := range lines {
		assert.True(t, json.Valid([]byte(line)), line)
	}
}

func TestDoctorUsesThePolicyAndFailsOnAProblem(t *testing.T) {
	testenv.NeedSocketOption(t, testenv.Steering) // or the server answers no probes
	address, stop := startPerfServer(t)
	defer stop()
	policy := filepath.Join(t.TempDir(), "policy.json")
	require.NoError(t, os.WriteFile(policy, []byte(`{"version": 1, "dscp": [44, 10]}`), 0o600))
	t.Setenv("QCLIMB_PORTABLE", "1")
	status, stdout, stderr := execute(t.Context(), "doctor", address, "--policy", policy, "--json")
	assert.Equal(t, exitFailure, status)
	assert.Contains(t, stderr, "problems found")
	assert.Contains(t, stdout, `"command": "unset QCLIMB_PORTABLE"`)
	var report struct {
		Path struct{ Classes []struct{ DSCP int } }
	}
	require.NoError(t, json.Unmarshal([]byte(stdout), &report))
	assert.Equal(t, []struct{ DSCP int }{{44}, {10}}, report.Path.Classes)
}

func TestMistakesWithPerfAndDoctor(t *testing.T) {
	const client, doctor = "perf client 127.0.0.1:7575 ", "doctor 127.0.0.1:7575 "
	const compare = "perf compare 127.0.0.1:7575 "
	for args, want := range map[string]string{
		"perf 127.0.0.1:7575":     `use "perf server"`,
		"perf server":             "--listen :7575",
		"perf server --listen 75": "--listen :7575",
		"perf server --listen 127.0.0.1:0 --max-connections 0": "give 1 to 4096",
		"perf server --listen 127.0.0.1:0 --max-duration 0":    "such as 1m",
		"perf client":                    "give one perf server's address",
		"perf client :7575":              "not a host and a port",
		"perf client 127.0.0.1":          "not a host and a port",
		"perf client 127.0.0.1:0":        "not a host and a port",
		client + "-t 0":                  "such as 10s",
		client + "-i 1ms":                "10ms or more",
		client + "-P 0":                  "give 1 to 4096",
		client + "-b 200":                "such as 200M",
		client + "--size 5":              "add --round-trip",
		client + "--round-trip -R":       "for bulk tests",
		client + "--round-trip --size 0": "give 1 to 1048576",
		client + "--policy=":             "--policy needs a file",
		"perf compare":                   "1 to 16 perf servers",
		compare + ":7575":                "not a host and a port",
		compare + "127.0.0.1:7575":       "given twice",
		compare + "-t 1h":                "give 1s to 10m0s",
		compare + "--load NaN":           "give 0.05 to 0.9",
		compare + "--max-rate 0":         "--max-rate is 0 bit/s: give 1M to 1000G",
		compare + "--link-rate 100":      "--link-rate is 100 bit/s",
		"doctor --load":                  "give one perf server's address",
		"doctor :7575":                   "not a host and a port",
		doctor + "--rate 1G":             "add --load",
		doctor + "--load --duration 1h":  "to 1m0s",
		doctor + "--load --rate 5":       "100k or more",
	} {
		status, stdout, stderr := execute(t.Context(), strings.Fields(args)...)
		assert.Equal(t, exitUsage, status, args)
		assert.Empty(t, stdout, args)
		assert.Contains(t, stderr, want, args)
	}
}
