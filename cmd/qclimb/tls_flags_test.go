package main

import (
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qclimb/qclimb/internal/test/certs"
	"github.com/qclimb/qclimb/internal/test/testenv"
)

// saveIdentity writes NAME.pem, NAME.key and their CA's NAME.ca to the working directory.
func saveIdentity(t *testing.T, name, authority, host string) {
	ca := certs.NewAuthority(authority)
	leaf := ca.Issue(host)
	for suffix, text := range map[string][]byte{".pem": leaf.PEM, ".key": leaf.KeyPEM, ".ca": ca.PEM} {
		require.NoError(t, os.WriteFile(name+suffix, text, 0o600))
	}
}

func TestPerfWithTLS(t *testing.T) {
	t.Chdir(t.TempDir())
	saveIdentity(t, "server", "ours", "127.0.0.1")
	saveIdentity(t, "client", "ours", "client")
	saveIdentity(t, "stranger", "theirs", "client")
	address, stop := startPerfServer(t, strings.Fields("--tls-cert server.pem --tls-key server.key --tls-ca client.ca")...)
	defer stop()
	client, good := "perf client -t 20ms --round-trip "+address, " --tls-ca server.ca --tls-cert client.pem --tls-key client.key"

	status, _, stderr := execute(t.Context(), strings.Fields(client+good+" --tls-key-log keys")...)
	require.Zero(t, status, stderr)
	assert.Contains(t, stderr, "warning: whoever reads keys")
	keys, err := os.ReadFile("keys")
	require.NoError(t, err)
	assert.Contains(t, string(keys), "QCLIMB_DIALLER_SECRET")

	for flags, want := range map[string]string{
		"":                                "requires TLS: give --tls-ca",
		" --tls-ca stranger.ca":           "Give --tls-ca the CA",
		" --tls-ca server.ca":             "certificate required\nGive --tls-cert",
		" --tls-ca missing":               "loading the TLS CA: open missing",
		good + " --tls-server-name other": "Give --tls-server-name",
		good + " --tls-cert stranger.pem --tls-key stranger.key": "unknown certificate authority\nGive --tls-cert",
	} {
		status, _, stderr := execute(t.Context(), strings.Fields(client+flags)...)
		assert.Equal(t, exitFailure, status, flags)
		assert.Contains(t, stderr, want)
	}
}

func TestPerfWithTLSRefusesAServerWithout(t *testing.T) {
	address, stop := startPerfServer(t)
	defer stop()
	status, _, stderr := execute(t.Context(), "perf", "client", address, "--tls")
	assert.Equal(t, exitFailure, status)
	assert.Contains(t, stderr, "has no TLS")
}

func TestTheDoctorNeedsTLSOnlyForItsLoad(t *testing.T) {
	testenv.NeedSocketOption(t, testenv.Steering) // or the server answers no probes
	t.Chdir(t.TempDir())
	saveIdentity(t, "server", "ours", "127.0.0.1")
	address, stop := startPerfServer(t, "--tls-cert", "server.pem", "--tls-key", "server.key")
	defer stop()
	_, stdout, stderr := execute(t.Context(), "doctor", address, "--load")
	assert.Contains(t, stdout, "MTU")
	assert.Contains(t, stderr, "requires TLS")

	_, _, stderr = execute(t.Context(), "doctor", address, "--load", "--tls-ca", "server.ca", "--tls-server-name", "other")
	assert.Contains(t, stderr, "Give --tls-server-name")

	status, _, stderr := execute(t.Context(), "doctor", address, "--tls")
	assert.Equal(t, exitUsage, status)
	assert.Contains(t, stderr, "add --load")
}
