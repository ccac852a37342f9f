package e2e_test

import (
	"errors"
	"io"
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/net/nettest"

	"github.com/qclimb/qclimb"
	"github.com/qclimb/qclimb/internal/test/testenv"
	"github.com/qclimb/qclimb/internal/transport/udpio"
)

var fallback = qclimb.Config{TCPFallback: true}

func listenTCP(t *testing.T) *net.TCPListener {
	l, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	require.NoError(t, err)
	t.Cleanup(func() { _ = l.Close() })
	return l
}

func dialWith(t *testing.T, config qclimb.Config, address string) *qclimb.Conn {
	c, err := (&qclimb.Dialer{Config: config, Timeout: patience}).Dial("tcp", address)
	require.NoError(t, err)
	t.Cleanup(func() { _ = c.Close() })
	return c.(*qclimb.Conn)
}

func acceptFrom(t *testing.T, l net.Listener) net.Conn {
	c, err := l.Accept()
	require.NoError(t, err)
	t.Cleanup(func() { _ = c.Close() })
	require.NoError(t, c.SetDeadline(time.Now().Add(patience)))
	return c
}

func TestAListenerTakesBothKindsOnOnePortNumber(t *testing.T) {
	l := listen(t, fallback, "127.0.0.1:0").(*qclimb.Listener)
	_, overUDP := connect(t, qclimb.Config{}, l, l.Addr().String())
	assert.False(t, overUDP.IsTCP() || overUDP.Stats().TCP)

	client, err := net.Dial("tcp", l.Addr().String())
	require.NoError(t, err)
	defer client.Close()
	server := acceptFrom(t, l).(*qclimb.Conn)
	assert.True(t, server.IsTCP())
	assert.Equal(t, client.LocalAddr().String(), server.RemoteAddr().String())
	require.NoError(t, errors.Join(server.BeginFlow(5000), server.SetLevels(0, 0), server.ScheduleFlow(1, time.Time{})))
	transfer(t, server, client, 5000)
	transfer(t, client, server, 300)
	if err := server.WaitAcked(t.Context()); !errors.Is(err, errors.ErrUnsupported) {
		require.NoError(t, err)
		assert.Equal(t, qclimb.Stats{BytesSent: 5000, BytesAcked: 5000, BytesReceived: 300, TCP: true}, server.Stats())
	}
	assert.Equal(t, qclimb.ListenerStats{ConnsAdmitted: 2, ConnsOpen: 2}, l.Stats())

	require.NoError(t, l.Close())
	transfer(t, server, client, 10)
	testenv.NeedResets(t)
	require.NoError(t, server.Abort())
	_, err = io.ReadAll(client)
	require.ErrorIs(t, err, udpio.ErrReset)
	assert.Equal(t, 1, l.Stats().ConnsOpen)
	require.ErrorIs(t, server.EndFlow(), net.ErrClosed)
}

func TestAFileCopiedOverTCPIsCounted(t *testing.T) {
	const size = 5000
	l := listenTCP(t)
	client, server := dialWith(t, fallback, l.Addr().String()), acceptFrom(t, l)
	name := filepath.Join(t.TempDir(), "file")
	require.NoError(t, os.WriteFile(name, make([]byte, size), 0o600))
	file, err := os.Open(name)
	require.NoError(t, err)
	defer func() { _ = file.Close() }()

	_, err = io.Copy(client, file)
	require.NoError(t, err)
	_, err = io.ReadFull(server, make([]byte, size))
	require.NoError(t, err)
	assert.EqualValues(t, size, client.Stats().BytesSent, "WaitAcked goes by this count")
}

func TestTCPConnectionsCountTowardsTheLimits(t *testing.T) {
	l, err := (&qclimb.ListenConfig{Config: fallback, Backlog: 1, MaxConns: 2}).Listen(t.Context(), "tcp", "127.0.0.1:0")
	require.NoError(t, err)
	defer l.Close()
	var clients []net.Conn
	for range 3 {
		c, err := net.Dial("tcp", l.Addr().String())
		require.NoError(t, err)
		defer c.Close()
		clients = append(clients, c)
	}
	for _, c := range clients[:2] {
		transfer(t, c, acceptFrom(t, l), 10)
	}
	_, err = io.ReadAll(clients[2])
	require.ErrorIs(t, err, udpio.ErrReset)
}

func TestADiallerFallsBackOnceAndComesBack(t *testing.T) {
	for _, udp := range []string{"refuses", "is silent"} {
		t.Run(udp, func(t *testing.T) {
			old := listenTCP(t)
			address := old.Addr().String()
			hole, err := net.ListenPacket("udp", address)
			for err != nil { // another program has that UDP port
				old = listenTCP(t)
				address = old.Addr().String()
				hole, err = net.ListenPacket("udp", address)
			}
			if udp == "refuses" {
				require.NoError(t, hole.Close())
			}
			for range 3 {
				client := dialWith(t, fallback, address)
				require.True(t, client.IsTCP())
				server := acceptFrom(t, old)
				require.Equal(t, client.LocalAddr().String(), server.RemoteAddr().String(), "the server has seen a dial twice")
				transfer(t, client, server, 1000)
			}
			_ = hole.Close()
			require.NoError(t, old.Close())

			upgraded := listen(t, fallback, address)
			for began := time.Now(); dialWith(t, fallback, address).IsTCP(); time.Sleep(100 * time.Millisecond) {
				require.True(t, acceptFrom(t, upgraded).(*qclimb.Conn).IsTCP())
				require.Less(t, time.Since(began), patience)
			}
			assert.False(t, acceptFrom(t, upgraded).(*qclimb.Conn).IsTCP())
		})
	}
}

func TestAConnOverTCP(t *testing.T) {
	nettest.TestConn(t, func() (c1, c2 net.Conn, stop func(), err error) {
		l, err := (&qclimb.ListenConfig{Config: fallback}).Listen(t.Context(), "tcp", "127.0.0.1:0")
		if err != nil {
			return nil, nil, nil, err
		}
		defer l.Close()
		if c2, err = net.Dial("tcp", l.Addr().String()); err != nil {
			return nil, nil, nil, err
		}
		c1, err = l.Accept()
		return c1, c2, func() { _ = errors.Join(c1.Close(), c2.Close()) }, err
	})
}
