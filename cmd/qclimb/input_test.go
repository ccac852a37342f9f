package main

import (
	"compress/gzip"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestCommandsWarnOfWhatACaptureLacks(t *testing.T) {
	packed, err := os.Open("../../internal/input/capture/testdata/tcp.pcap.gz")
	require.NoError(t, err)
	defer func() { _ = packed.Close() }()
	unpacked, err := gzip.NewReader(packed)
	require.NoError(t, err)
	whole, err := io.ReadAll(unpacked)
	require.NoError(t, err)
	path := filepath.Join(t.TempDir(), "cut.pcap")
	require.NoError(t, os.WriteFile(path, whole[:len(whole)-1], 0o600))

	for _, command := range []string{"predict", "thresholds", "sim --count 1 --trace"} {
		var stdout, stderr strings.Builder
		require.Zero(t, run(t.Context(), append(strings.Fields(command), path), &stdout, &stderr), stderr.String())
		assert.Contains(t, stderr.String(), "warning: "+path+": the capture stops within packet", command)
		assert.NotContains(t, stdout.String(), "warning", command)
	}
}
