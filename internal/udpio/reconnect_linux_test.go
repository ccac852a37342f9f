package udpio

import (
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestReconnectNeverClosesThePortWhileTheRouteStands(t *testing.T) {
	peer, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	require.NoError(t, err)
	defer peer.Close()
	s, err := Dial(t.Context(), netip.AddrPort{}, peer.LocalAddr().(*net.UDPAddr).AddrPort(), Options{})
	require.NoError(t, err)
	defer s.Close()

	done := make(chan struct{})
	go func() {
		defer close(done)
		for range 5000 {
			s.Reconnect()
		}
	}()
	defer func() { <-done }()
	require.NoError(t, s.conn.SetReadDeadline(time.Now().Add(20*time.Second)))
	for range 5000 {
		_, err = peer.WriteToUDPAddrPort([]byte{1}, s.LocalAddr())
		require.NoError(t, err)
		_, err = s.conn.Read(make([]byte, 1))
		require.NoError(t, err, "a datagram found the port closed")
	}
}
