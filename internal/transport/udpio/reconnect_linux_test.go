package udpio

import (
	"net/netip"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qclimb/qclimb/internal/test/testenv"
)

func TestReconnectNeverClosesThePortWhileTheRouteStands(t *testing.T) {
	peer, s := ipv4.pair(t, Options{})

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
		_, err := peer.conn.WriteToUDPAddrPort([]byte{1}, s.LocalAddr())
		require.NoError(t, err)
		_, err = s.conn.Read(make([]byte, 1))
		require.NoError(t, err, "a datagram found the port closed")
	}
}

// preferSource makes source the address from which the namespace reaches 127.0.0.1.
func preferSource(t *testing.T, source netip.Addr) {
	run(t, "ip route replace local 127.0.0.1 dev lo table local src "+source.String())
}

func TestLocalAddrFollowsAReconnect(t *testing.T) {
	if !inNamespaceWith(t, "ip", "iproute2") {
		return
	}
	run(t, "ip address add 198.51.100.1/32 dev lo")
	onBothPaths(t, func(t *testing.T, o Options) {
		server, client := ipv4.pair(t, o)
		got, port := record(t, server), client.LocalAddr().Port()
		for _, source := range []netip.Addr{linkHost, loopback4} {
			preferSource(t, source)
			client.Reconnect()
			assert.Equal(t, netip.AddrPortFrom(source, port), client.LocalAddr())
			send(t, client, text(&Route{}, "moved"))
			assert.Equal(t, client.LocalAddr(), await(t, got.datagrams).Path.Remote)
		}
	})
}

func TestAReconnectKeepsTheDevice(t *testing.T) {
	testenv.NeedSocketOption(t, testenv.BindToIndex)
	if !inNamespaceWith(t, "ip", "iproute2") {
		return
	}
	run(t, "ip address add 198.51.100.1/32 dev lo")
	_, client := ipv4.pair(t, Options{Control: func(_, _ string, c syscall.RawConn) error {
		return c.Control(func(fd uintptr) { assert.NoError(t, syscall.BindToDevice(int(fd), "lo")) })
	}})
	preferSource(t, linkHost)
	client.Reconnect()
	require.Equal(t, linkHost, client.LocalAddr().Addr())
	require.NoError(t, client.Control(func(fd uintptr) { assert.Equal(t, 1, boundDevice(fd)) }))
}

func TestSendsDuringAReconnectKeepThePort(t *testing.T) {
	if !testenv.InNamespace(t) { // where nobody else can take the port
		return
	}
	onBothPaths(t, func(t *testing.T, o Options) {
		_, client := ipv4.pair(t, o)
		home := client.LocalAddr()
		var done atomic.Bool
		var sender sync.WaitGroup
		sender.Go(func() {
			for i := 0; i < 1_000_000 && !done.Load(); i++ {
				_, err := client.Send([]Outgoing{text(&Route{}, "x")})
				assert.Equal(t, home.Port(), client.LocalAddr().Port())
				assert.NoError(t, err)
			}
		})
		defer sender.Wait()
		defer done.Store(true)
		for range 2000 {
			// A stale address makes every call reconnect, far more often than routes could change.
			client.binding.Lock()
			client.local = netip.AddrPortFrom(linkHost, home.Port())
			client.binding.Unlock()
			client.Reconnect()
			require.Equal(t, home, client.LocalAddr())
		}
	})
}

func TestReconnectWaitsForASendInProgress(t *testing.T) {
	if !inNamespaceWith(t, "ip", "iproute2") {
		return
	}
	run(t, "ip address add 198.51.100.1/32 dev lo")
	server, client := ipv4.pair(t, Options{})
	got, before := record(t, server), client.LocalAddr()
	preferSource(t, linkHost)
	var reconnecting sync.WaitGroup
	client.fast.sendmmsg = func(fd uintptr, messages []mmsghdr) (int, syscall.Errno) {
		reconnecting.Go(client.Reconnect)
		time.Sleep(20 * time.Millisecond) // time enough to move, were it not held back
		return sendmmsg(fd, messages)
	}
	send(t, client, text(&Route{}, "x"))
	reconnecting.Wait()
	assert.Equal(t, before, await(t, got.datagrams).Path.Remote)
	assert.Equal(t, netip.AddrPortFrom(linkHost, before.Port()), client.LocalAddr())
}
