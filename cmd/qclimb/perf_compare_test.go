package main

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestPerfCompareCarriesTheSameFlowsOverBoth(t *testing.T) {
	t.Chdir(t.TempDir())
	saveIdentity(t, "server", "ours", "127.0.0.1")
	tls := strings.Fields("--tls-cert server.pem --tls-key server.key")
	first, stopFirst := startPerfServer(t, tls...)
	second, stopSecond := startPerfServer(t, tls...)
	status, stdout, stderr := execute(t.Context(), "perf", "compare", first, second, "--tls-ca", "server.ca", "-t", "5s", "--max-rate", "20M", "--json")
	logs := []string{stopFirst(), stopSecond()}
	require.Zero(t, status, stderr)
	assert.Contains(t, stderr, "for up to 5s and at up to 20 Mbit/s")

	type times struct{ Small, Large, All struct{ Flows int } }
	var report struct {
		TCP, Qclimb struct{ Rounds []times }
		Verdict     struct{ Sentence string }
	}
	require.NoError(t, json.Unmarshal([]byte(stdout), &report))
	require.GreaterOrEqual(t, len(report.TCP.Rounds), 3)
	assert.Equal(t, report.TCP.Rounds, report.Qclimb.Rounds)
	assert.Positive(t, report.TCP.Rounds[0].Small.Flows)
	assert.Positive(t, report.TCP.Rounds[0].Large.Flows)
	assert.NotEmpty(t, report.Verdict.Sentence)
	for _, log := range logs {
		assert.Equal(t, 60, strings.Count(log, ": sent"), log)
		assert.Equal(t, 30, strings.Count(log, " over TCP: sent"))
	}
}
