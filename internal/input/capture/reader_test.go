package capture

import (
	"bytes"
	"encoding/binary"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/gopacket/gopacket/layers"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestLinkTypes(t *testing.T) {
	addresses := strings.Repeat("\x02", 12)
	for header, link := range map[string]layers.LinkType{
		addresses + "\x08\x00":                                 layers.LinkTypeEthernet,
		addresses + "\x81\x00\x00\x05\x08\x00":                 layers.LinkTypeEthernet,
		addresses + "\x88\xa8\x00\x05\x81\x00\x00\x06\x08\x00": layers.LinkTypeEthernet,
		"\x02\x00\x00\x00":                                     layers.LinkTypeNull,
		"\x00\x00\x00\x02":                                     layers.LinkTypeLoop,
		"":                                                     layers.LinkTypeIPv4,
	} {
		s := newScript(t, link, header)
		s.client.write(3000)
		flows, err := flowsIn(s.file.Bytes())
		require.NoError(t, err)
		assert.Equal(t, []Flow{{Time: s.now, Peer: "10.0.0.2:80", Size: 3000, FirstWrite: 3000}}, flows)
	}
}

func TestIPv6ExtensionHeadersAndPadding(t *testing.T) {
	fixed := append([]byte{0x6b, 0x80, 0, 0, 0, 8 + 8 + 3, byte(layers.IPProtocolIPv6HopByHop), 64}, make([]byte, 32)...)
	var p Packet
	require.Equal(t, parsed, p.parseIP(append(fixed, "\x11\x00......"+"\x00\x01\x00\x02...."+"abc"+"padding"...), 0))
	assert.Equal(t, Packet{From: netip.MustParseAddrPort("[::]:1"), To: netip.MustParseAddrPort("[::]:2"), TOS: 46 << 2, Payload: []byte("abc"), Length: 3}, p)
}

func TestBadCapturesNameTheCause(t *testing.T) {
	scripted := func(link layers.LinkType, snap int) []byte {
		s := newScript(t, link, "")
		s.snap = snap
		s.client.write(100)
		return s.file.Bytes()
	}
	good := scripted(layers.LinkTypeRaw, 128)
	endless := binary.LittleEndian.AppendUint32([]byte("\xad\x0b\x00\x00"), 1<<30)
	for want, file := range map[string][]byte{
		"header is damaged or cut short":   good[:20],
		"among the capture's 0 packets":    good[:24],
		"packet 2: the capture is damaged": slices.Concat(good, bytes.Repeat([]byte{0x7f}, 100)),
		"8 MiB hold no whole packet":       slices.Concat(load(t, "tcp-twice.pcapng.gz"), endless, make([]byte, 9<<20)),
		"link type 105 is not supported":   scripted(layers.LinkTypeIEEE802_11, 128),
		"packet 1: the snap length":        scripted(layers.LinkTypeRaw, 30),
	} {
		_, err := flowsIn(file)
		assert.ErrorContains(t, err, want)
	}
}

func TestLimits(t *testing.T) {
	file := load(t, "tcp.pcap.gz")
	count, largest := len(requests)+len(replies), slices.Max(replies)
	_, _, err := Flows(bytes.NewReader(file), count, largest)
	require.NoError(t, err)
	_, _, err = Flows(bytes.NewReader(file), count-1, largest)
	require.ErrorContains(t, err, "more than the limit of 12 flows")
	_, _, err = Flows(bytes.NewReader(file), count, largest-1)
	require.ErrorContains(t, err, "a flow is over the limit")
}

func TestForgottenConnectionsKeepTheirFlows(t *testing.T) {
	const others = 2*generation + 10
	f := new(finder)
	packet := func(id int, sequence uint32) {
		header := make([]byte, tcpSize)
		be.PutUint32(header[4:], sequence)
		from := netip.AddrPortFrom(netip.AddrFrom4([4]byte(be.AppendUint32(nil, uint32(id)))), 50000)
		f.takeTCP(&Packet{From: from, To: netip.MustParseAddrPort(v4), TCP: header, Length: 1})
	}
	for i := range others {
		packet(1+i, 0)
		packet(0, uint32(i))
	}
	assert.LessOrEqual(t, len(f.recent)+len(f.older), 2*generation)
	assert.NotEmpty(t, f.flows)
	f.age()
	f.age()
	assert.Len(t, f.flows, others+1, "the busy connection stays one flow")
}

func BenchmarkMillionPackets(b *testing.B) {
	s := newScript(b, layers.LinkTypeRaw, "")
	for range 500_000 {
		s.client.write(100)
		s.server.write(1000)
	}
	b.ReportAllocs()
	for b.Loop() {
		_, err := flowsIn(s.file.Bytes())
		require.NoError(b, err)
	}
}
