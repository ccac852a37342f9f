package tunnel

import (
	"io"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qclimb/qclimb"
)

func TestEitherSideSpeaksFirstAndHalfCloses(t *testing.T) {
	bothWays(t, func(t *testing.T, a, b *net.TCPConn) {
		passAndEnd(t, a, b, pattern(300_000))
		passAndEnd(t, b, a, pattern(6<<20))
	})
}

func TestEmptyStreams(t *testing.T) {
	bothWays(t, func(t *testing.T, a, b *net.TCPConn) {
		passAndEnd(t, a, b, nil)
		passAndEnd(t, b, a, nil)
	})
}

func TestAResetArrivesAsAnError(t *testing.T) {
	bothWays(t, func(t *testing.T, a, b *net.TCPConn) {
		pass(t, a, b, "half a mess")
		reset(t, a)
		assert.Empty(t, readUntilBroken(t, b))
	})
}

func TestWritesToASideThatHasClosedFail(t *testing.T) {
	bothWays(t, func(t *testing.T, a, b *net.TCPConn) {
		passAndEnd(t, a, b, []byte("goodbye"))
		require.NoError(t, a.Close())
		requireBroken(t, flood(b))
	})
}

func TestConnectionsStayApartAndAreFreed(t *testing.T) {
	p := startPair(t, 0)
	var clients, servers [20]*net.TCPConn
	for i := range clients {
		clients[i], servers[i] = p.connect(t)
	}
	for i := range clients {
		passAndEnd(t, clients[i], servers[i], []byte(strconv.Itoa(i)))
		passAndEnd(t, servers[i], clients[i], pattern(1000*i))
	}
	require.Eventually(t, func() bool { return p.near.counts.open.Load()+p.far.counts.open.Load() == 0 }, patience, time.Millisecond)
	p.far.await(t, "bytes_up=2 bytes_down=19000")
	assert.NotContains(t, p.near.String()+p.far.String(), "broken")
}

func TestATargetThatIsDownAndComesBack(t *testing.T) {
	p := startPair(t, 0)
	require.NoError(t, p.target.Close())
	requireTurnedAway(t, p.near.Endpoint())
	p.far.await(t, "cannot reach the target")

	p.target, _ = listenTCP(t, p.far.config.To.Port)
	client, server := p.connect(t)
	pass(t, client, server, "again")
}

func TestShutdownLetsOpenConnectionsFinish(t *testing.T) {
	p := startPair(t, time.Hour)
	client, server := p.connect(t)
	p.far.stop()
	p.far.await(t, "draining connections=1")
	requireTurnedAway(t, p.near.Endpoint())
	p.near.stop()
	p.near.await(t, "draining")
	requireTurnedAway(t, p.near.Endpoint())

	passAndEnd(t, client, server, []byte("request"))
	passAndEnd(t, server, client, pattern(1<<20))
	p.near.await(t, "stopped")
	p.far.await(t, "stopped")
}

func TestShutdownResetsWhatOutlastsTheDrain(t *testing.T) {
	for _, name := range []string{"near", "far"} {
		t.Run(name, func(t *testing.T) {
			p := startPair(t, 10*time.Millisecond)
			client, server := p.connect(t)
			pass(t, client, server, "ping")
			stopping := map[string]*running{"near": p.near, "far": p.far}[name]
			stopping.stop()
			readUntilBroken(t, client)
			readUntilBroken(t, server)
			stopping.await(t, errShutdown.Error())
			stopping.await(t, "stopped")
		})
	}
}

func TestShutdownWaitsForASlowQclimbReader(t *testing.T) {
	t.Parallel()
	target, to := listenTCP(t, 0)
	far := start(t, Config{Listen: loopback(Qclimb), To: to, Drain: time.Hour})
	client, err := (&qclimb.Dialer{Config: qclimb.Config{ReceiveBuffer: 16 << 10}}).Dial("udp", far.Endpoint().Address())
	require.NoError(t, err)
	defer client.Close()
	require.NoError(t, client.(*qclimb.Conn).CloseWrite())
	server := accept(t, target)
	_, err = server.Write(pattern(100_000))
	require.NoError(t, err)
	require.NoError(t, server.Close())

	far.stop()
	select {
	case <-far.stopped:
		require.Fail(t, "the process would have exited with bytes unsent")
	case <-time.After(2500 * time.Millisecond): // longer than Close waits
	}
	got, err := io.ReadAll(client)
	require.NoError(t, err)
	assert.Equal(t, pattern(100_000), got)
}

func TestThePolicyIsCheckedAtTheStartAndThenKept(t *testing.T) {
	l, err := qclimb.Listen("udp", "127.0.0.1:0")
	require.NoError(t, err)
	defer l.Close()
	to := Endpoint{Qclimb, "127.0.0.1", uint16(l.Addr().(*net.UDPAddr).Port)}
	config := Config{Listen: loopback(TCP), To: to, PolicyFile: filepath.Join(t.TempDir(), "policy.json")}
	write := func(text string) { require.NoError(t, os.WriteFile(config.PolicyFile, []byte(text), 0o600)) }

	write(`{"version": 1, "quues": 1}`)
	_, err = Listen(t.Context(), config)
	require.ErrorContains(t, err, "quues")

	write(`{"version": 1, "queues": 1}`)
	near := start(t, config)
	write("spoilt")
	sender, err := near.dial(t.Context(), "udp", to.Address())
	require.NoError(t, err)
	defer sender.Close()
	_, err = sender.Write(pattern(200_000))
	require.NoError(t, err)
	require.NoError(t, sender.(*qclimb.Conn).WaitAcked(t.Context())) // Write may return before anything is sent
	levels := sender.(*qclimb.Conn).Stats().PacketsByLevel
	assert.Equal(t, [8]uint64{max(levels[0], 1)}, levels, "one queue has one level")
	require.NoError(t, sender.(*qclimb.Conn).Abort())
}
