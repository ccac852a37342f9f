package tunnel

import (
	"io"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qclimb/qclimb"
)

func allow(t *testing.T, text string) AllowList {
	list, err := ParseAllowList(text)
	require.NoError(t, err)
	return list
}

func TestWhomAnAllowListAdmits(t *testing.T) {
	list := allow(t, "10.0.0.0/8, 192.0.2.7,fe80::/10")
	for peer, want := range map[string]bool{
		"10.9.9.9:1": true, "[::ffff:10.9.9.9]:1": true, "192.0.2.7:1": true, "[fe80::1%eth0]:1": true,
		"11.0.0.0:1": false, "192.0.2.8:1": false, "[::1]:1": false,
	} {
		assert.Equal(t, want, list.admits(plain(net.UDPAddrFromAddrPort(netip.MustParseAddrPort(peer))).Addr()), peer)
	}
	assert.False(t, list.admits(plain(nil).Addr()))
}

func TestAnAllowListOnEitherTunnel(t *testing.T) {
	inEachMode(t, func(t *testing.T, open Config) {
		listed, unlisted := open, open
		listed.Allow, unlisted.Allow = allow(t, "127.0.0.0/8"), allow(t, "10.0.0.0/8")
		client, server := startPairWith(t, listed, listed).connect(t)
		pass(t, client, server, "welcome")

		p := startPairWith(t, unlisted, open)
		requireTurnedAway(t, p.near.Endpoint())
		p.near.await(t, `level=WARN msg="refused a peer that --allow does not list" peer=127.0.0.1:`)

		p = startPairWith(t, open, unlisted)
		requireTurnedAway(t, p.near.Endpoint())
		p.far.await(t, "refused a peer")
	})
}

func TestRefusalsAreWarnedOfSparsely(t *testing.T) {
	var log sparseLog
	for i, event := range []struct {
		at   time.Duration
		want slog.Level
	}{{0, slog.LevelWarn}, {0, slog.LevelDebug}, {sparseInterval - 1, slog.LevelDebug}, {sparseInterval, slog.LevelWarn}} {
		assert.Equal(t, event.want, log.level(time.Unix(0, 0).Add(event.at)), i)
	}
}

// startNAT passes UDP on to a listener, from another port once move has been called.
func startNAT(t *testing.T, to Endpoint) (address string, move func()) {
	var running sync.WaitGroup
	t.Cleanup(running.Wait)
	front, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	require.NoError(t, err)
	t.Cleanup(func() { _ = front.Close() })
	var client atomic.Pointer[net.UDPAddr]
	var back atomic.Pointer[net.Conn]
	move = func() {
		conn, err := net.Dial("udp", to.Address())
		require.NoError(t, err)
		t.Cleanup(func() { conn.Close() })
		back.Store(&conn)
		running.Go(func() {
			for packet := make([]byte, 64<<10); ; {
				n, err := conn.Read(packet)
				if err != nil {
					return
				}
				_, _ = front.WriteToUDP(packet[:n], client.Load())
			}
		})
	}
	move()
	running.Go(func() {
		for packet := make([]byte, 64<<10); ; {
			n, from, err := front.ReadFromUDP(packet)
			if err != nil {
				return
			}
			client.Store(from)
			_, _ = (*back.Load()).Write(packet[:n])
		}
	})
	return front.LocalAddr().String(), move
}

func TestAPeerThatHasBeenJudgedMayNotMove(t *testing.T) {
	moved := func(t *testing.T, list AllowList) (*qclimb.Conn, net.Conn) {
		target, to := listenTCP(t, 0)
		address, move := startNAT(t, start(t, Config{Listen: loopback(Qclimb), To: to, Allow: list}).Endpoint())
		conn, err := qclimb.Dial("udp", address)
		require.NoError(t, err)
		client, server := conn.(*qclimb.Conn), accept(t, target)
		t.Cleanup(func() { _ = client.Abort() })
		require.NoError(t, client.SetDeadline(time.Now().Add(patience)))
		pass(t, client, server, "before")
		move()
		return client, server
	}
	t.Run("with no list", func(t *testing.T) {
		client, server := moved(t, nil)
		pass(t, client, server, "after")
		pass(t, server, client, "and back")
	})
	t.Run("with one", func(t *testing.T) {
		client, _ := moved(t, allow(t, "127.0.0.1"))
		_, _ = io.WriteString(client, "after")
		readUntilBroken(t, client)
	})
}
