package trace

import (
	"bytes"
	"compress/gzip"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestCapturesAreKnownByTheirContent(t *testing.T) {
	for _, name := range []string{"tcp.pcap.gz", "qclimb-twice.pcapng.gz"} {
		packed, err := os.ReadFile("../capture/testdata/" + name)
		require.NoError(t, err)
		flows, err := ReadFile(save(t, packed))
		require.NoError(t, err)
		require.Len(t, flows, 13)
		assert.Equal(t, Flow{Peer: "127.0.0.2:4000", Size: 100, FirstWrite: 100}, flows[0])
		assert.Equal(t, Flow{Time: flows[3].Time, Peer: "127.0.0.1", Size: 300_000, Index: 3, FirstWrite: flows[3].FirstWrite, Request: 1}, flows[3])

		pipe, err := gzip.NewReader(bytes.NewReader(packed))
		require.NoError(t, err)
		unpacked, err := Read(pipe, name)
		require.NoError(t, err)
		assert.Equal(t, flows, unpacked)

		_, err = Read(bytes.NewReader(packed[:len(packed)/2]), name)
		require.ErrorContains(t, err, name+": the gzip data is damaged or cut short")
	}
}

func TestTextThatBeginsLikePcapng(t *testing.T) {
	flows, err := Read(strings.NewReader("\n\r\r\n"+plain), "t")
	require.NoError(t, err)
	assert.Equal(t, plainFlows, flows)
}
