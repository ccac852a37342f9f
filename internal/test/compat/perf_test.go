package compat

import (
	"context"
	"encoding/json"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qclimb/qclimb/internal/test/testenv"
)

func perfServer(t *testing.T, p programs) string {
	return start(t, p.qclimb, "perf", "server", "--listen", "127.0.0.1:0").address(t)
}

func TestPerfAcrossVersions(t *testing.T) {
	bothWays(t, func(t *testing.T, server, client programs) {
		address := perfServer(t, server)
		for mode, flags := range map[string][]string{
			"send":       {"--rate", "200M"},
			"receive":    {"--rate", "200M", "--reverse"},
			"round-trip": {"--round-trip", "--size", "3000"},
		} {
			t.Run(mode, func(t *testing.T) {
				args := append([]string{"perf", "client", address, "--json", "--duration", "500ms", "--parallel", "2"}, flags...)
				var report struct {
					Mode  string
					Total struct{ Bytes int64 }
				}
				require.NoError(t, json.Unmarshal([]byte(run(t, client.qclimb, args...)), &report))
				assert.Equal(t, mode, report.Mode)
				assert.Positive(t, report.Total.Bytes)
			})
		}
	})
}

func TestCompareNamesAServerThatIsTooOld(t *testing.T) {
	eachBuild(t, func(t *testing.T, old, today programs) {
		ctx, cancel := context.WithTimeout(t.Context(), talkLimit)
		defer cancel()
		address := perfServer(t, old)
		output, err := command(ctx, today.qclimb, "perf", "compare", address).CombinedOutput()
		require.EqualError(t, err, "exit status 1")
		assert.Contains(t, string(output), "the perf server at "+address+" is too old to compare with TCP")
	})
}

func TestDoctorAcrossVersions(t *testing.T) {
	testenv.NeedSocketOption(t, testenv.Steering) // or the server does not answer the doctor
	type marks struct{ DSCP, ECN string }
	type class struct {
		ToServer   marks `json:"to_server"`
		FromServer marks `json:"from_server"`
	}
	bothWays(t, func(t *testing.T, server, client programs) {
		ctx, cancel := context.WithTimeout(t.Context(), talkLimit)
		defer cancel()
		// The exit status also judges this host's settings, so only the report counts.
		output, exit := command(ctx, client.qclimb, "doctor", "--json", perfServer(t, server)).Output()
		var report struct {
			Error string
			Path  struct{ Classes []class }
		}
		require.NoError(t, json.Unmarshal(output, &report), "exit: %v", exit)
		require.Empty(t, report.Error)
		require.NotEmpty(t, report.Path.Classes)
		kept := marks{DSCP: "kept", ECN: "kept"}
		for _, c := range report.Path.Classes {
			assert.Equal(t, class{kept, kept}, c)
		}
	})
}
