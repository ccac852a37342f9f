package capture

import (
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/gopacket/gopacket/layers"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

type tunnel = func(ip []byte, length int) []byte

func overIP(protocol layers.IPProtocol) tunnel {
	return func(inner []byte, length int) []byte {
		header := []byte{0x45, 0, 0, 0, 0, 0, 0, 0, 64, byte(protocol), 0, 0, 192, 0, 2, 1, 192, 0, 2, 2}
		be.PutUint16(header[2:], uint16(ipv4Size+length))
		return append(header, inner...)
	}
}

func overIPv6(inner []byte, length int) []byte {
	header := append([]byte{0x60, 0, 0, 0, 0, 0, byte(layers.IPProtocolIPv4), 64}, make([]byte, 32)...)
	be.PutUint16(header[4:], uint16(length))
	return append(header, inner...)
}

func overUDP(port uint16, header string) tunnel {
	return func(inner []byte, length int) []byte {
		udp := make([]byte, udpSize)
		be.PutUint16(udp[2:], port)
		return overIP(layers.IPProtocolUDP)(slices.Concat(udp, []byte(header), inner), udpSize+len(header)+length)
	}
}

const (
	vxlan    = "\x08\x00\x00\x00\x00\x00\x01\x00"
	ethernet = "dst...src...\x08\x00"
)

var tunnels = map[string]tunnel{
	"VXLAN":               overUDP(portVXLAN, vxlan+ethernet),
	"Linux's VXLAN":       overUDP(portLinuxVXLAN, vxlan+"dst...src...\x81\x00\x00\x05\x08\x00"),
	"Geneve with options": overUDP(portGeneve, "\x02\x40\x65\x58\x00\x00\x01\x00"+"options."+ethernet),
	"Geneve with IP":      overUDP(portGeneve, "\x00\x00\x08\x00\x00\x00\x01\x00"),
	"IP in IP":            overIP(layers.IPProtocolIPv4),
	"IP in IPv6":          overIPv6,
}

func TestATunnelChangesNoFlow(t *testing.T) {
	play := func(wrap tunnel, twice bool) []Flow {
		s := newScript(t, layers.LinkTypeRaw, "")
		s.tunnel, s.twice, s.snap = wrap, twice, 200
		s.handshake(0, 0)
		s.calls(2)
		s.client.send(flagPSH|flagFIN, 5000)
		s.client.udp(train(0, 9000, usualDatagram))
		s.server.udp(ackOf(9000))
		assert.Empty(t, warningsIn(t, s.file.Bytes()))
		flows, err := flowsIn(s.file.Bytes())
		require.NoError(t, err)
		return flows
	}
	want := play(nil, false)
	require.Len(t, want, 6)
	for name, wrap := range tunnels {
		assert.Equal(t, want, play(wrap, false), name)
		assert.Equal(t, want, play(wrap, true), "%s, seen inside and outside", name)
	}
}

func TestQclimbMayUseATunnelsPort(t *testing.T) {
	for _, port := range []uint16{portVXLAN, portGeneve} {
		s := newScript(t, layers.LinkTypeRaw, "")
		s.server.address = netip.AddrPortFrom(s.server.address.Addr(), port)
		s.client.udp(train(0, 500, usualDatagram))
		s.server.udp(ackOf(500))
		got, _ := s.sizes(t)
		assert.Equal(t, []int64{500}, got)
	}
}

func TestSkippedPacketsAreCountedByCause(t *testing.T) {
	for _, test := range []struct {
		wrap         tunnel
		cause        outcome
		blamesFilter bool
	}{
		{overUDP(portGeneve, "\x14\x00\x65\x58\x00\x00\x01\x00"+strings.Repeat("o", 80)+ethernet), snappedInTunnel, false},
		{overIP(layers.IPProtocolGRE), otherTunnel, false},
		{func(ip []byte, length int) []byte {
			for i := range maxTunnels + 1 {
				ip = tunnels["IP in IP"](ip, length+i*ipv4Size)
			}
			return ip
		}, otherTunnel, false},
		{overUDP(53, vxlan+ethernet), otherUDP, true},
		{overIP(layers.IPProtocolICMPv4), otherProtocol, true},
		{overUDP(portVXLAN, vxlan+"dst...src...\x08\x06"), notIP, true},
	} {
		s := newScript(t, layers.LinkTypeRaw, "")
		s.tunnel = test.wrap
		s.calls(1)
		_, err := flowsIn(s.file.Bytes())
		require.ErrorContains(t, err, "skipped: 2 "+causes[test.cause])
		assert.Equal(t, test.blamesFilter, strings.Contains(err.Error(), "filter"), err)

		s.tunnel = nil
		s.calls(1)
		assert.Equal(t, []string{"skipped among the capture's 4 packets: 2 " + causes[test.cause]}, warningsIn(t, s.file.Bytes()))
	}
}
