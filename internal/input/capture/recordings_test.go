package capture

import (
	"bytes"
	"compress/gzip"
	"errors"
	"io"
	"math"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/gopacket/gopacket/layers"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qclimb/qclimb/internal/transport/wire"
)

// Every recording holds these flows on one connection. A request with no reply is followed by a pause.
var (
	requests = []int64{100, 1, 14_480, 70_000, 300, 5000, 42, 30_001}
	replies  = []int64{2000, 300_000, 7, 1448, 65_536}
)

type recording struct{ file, server, command, lossAt string }

const v4, v6 = "127.0.0.2:4000", "[::1]:4000"

var recordings = []recording{
	{"tcp.pcap.gz", v4, "tcpdump -i lo", ""},
	{"tcp-any-ipv6.pcap.gz", v6, "tcpdump -i any -s 80 --nano", ""},
	{"tcp-loss-at-sender.pcap.gz", v4, "tcpdump -i any -y LINUX_SLL -s 68", "input"},
	{"tcp-twice.pcapng.gz", v4, "dumpcap -q -s 96 -i lo -i any", ""},
	{"qclimb.pcap.gz", v4, "tcpdump -i lo", ""},
	{"qclimb-any-ipv6.pcap.gz", v6, "tcpdump -i any -s 128", ""},
	{"qclimb-loss-at-sender.pcap.gz", v4, "tcpdump -i lo -s 96", "input"},
	{"qclimb-loss-at-receiver.pcap.gz", v4, "tcpdump -i lo -s 160", "output"},
	{"qclimb-far.pcap.gz", v4, "tcpdump -i lo -s 160 port 4000", ""},
	{"qclimb-twice.pcapng.gz", v4, "dumpcap -q -s 2000 -i lo -i any", ""},
}

func load(t testing.TB, name string) []byte {
	packed, err := os.ReadFile(filepath.Join("testdata", name))
	require.NoError(t, err)
	r, err := gzip.NewReader(bytes.NewReader(packed))
	require.NoError(t, err)
	file, err := io.ReadAll(r)
	require.NoError(t, err)
	return file
}

func flowsIn(file []byte) ([]Flow, error) {
	flows, _, err := Flows(bytes.NewReader(file), math.MaxInt, math.MaxInt64)
	return flows, err
}

func warningsIn(t *testing.T, file []byte) []string {
	_, warnings, err := Flows(bytes.NewReader(file), math.MaxInt, math.MaxInt64)
	require.NoError(t, err)
	return warnings
}

func sizesByPeer(t *testing.T, file []byte) map[string][]int64 {
	flows, err := flowsIn(file)
	require.NoError(t, err)
	sizes := map[string][]int64{}
	for _, f := range flows {
		sizes[f.Peer] = append(sizes[f.Peer], f.Size)
	}
	return sizes
}

func TestRecordings(t *testing.T) {
	for _, r := range recordings {
		t.Run(r.file, func(t *testing.T) {
			client := "127.0.0.1"
			if netip.MustParseAddrPort(r.server).Addr().Is6() {
				client = "::1"
			}
			assert.Equal(t, map[string][]int64{r.server: requests, client: replies}, sizesByPeer(t, load(t, r.file)))
			assert.Empty(t, warningsIn(t, load(t, r.file)))
		})
	}
}

func TestTrainsSplitIntoPacketsThatParse(t *testing.T) {
	r, err := NewReader(bytes.NewReader(load(t, "qclimb.pcap.gz")))
	require.NoError(t, err)
	longest := 0
	for {
		p, err := r.Next()
		if errors.Is(err, io.EOF) {
			break
		}
		require.NoError(t, err)
		train := slices.Collect(SplitTrain(p.Payload, p.Length))
		longest = max(longest, len(train))
		for _, d := range train {
			require.NoError(t, new(wire.Packet).Parse(d.Bytes))
			require.LessOrEqual(t, d.Length, usualDatagram)
		}
	}
	assert.Greater(t, longest, 10)
}

func TestAFileCutAnywhereGivesTheFlowsBefore(t *testing.T) {
	for _, name := range []string{"tcp-any-ipv6.pcap.gz", "tcp-twice.pcapng.gz"} {
		file := load(t, name)
		for end := len(file) / 2; end < len(file); end += 37 {
			got := sizesByPeer(t, file[:end])
			sizes := slices.Concat(got[v4], got[v6])
			last := len(sizes) - 1
			require.Equal(t, requests[:last], sizes[:last])
			require.LessOrEqual(t, sizes[last], requests[last])
		}
	}
}

func FuzzFlows(f *testing.F) {
	for _, r := range recordings {
		f.Add(load(f, r.file)[:1500])
	}
	for _, tunnel := range tunnels {
		s := newScript(f, layers.LinkTypeRaw, "")
		s.tunnel = tunnel
		s.handshake(0, 0)
		s.calls(1)
		s.miss(func() { s.calls(2) })
		s.calls(1)
		f.Add(s.file.Bytes())
	}
	f.Fuzz(func(t *testing.T, file []byte) {
		flows, err := flowsIn(file)
		require.Equal(t, err == nil, len(flows) > 0)
		for i, flow := range flows {
			require.Positive(t, flow.Size)
			require.GreaterOrEqual(t, min(flow.FirstWrite, flow.Request), int64(0))
			require.LessOrEqual(t, flow.FirstWrite, flow.Size)
			require.GreaterOrEqual(t, flow.Time, max(0, flows[max(0, i-1)].Time))
		}
	})
}
