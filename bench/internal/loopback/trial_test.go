package loopback

import (
	"context"
	"io"
	"net"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qclimb/qclimb"
	"github.com/qclimb/qclimb/bench/internal/peer"
	"github.com/qclimb/qclimb/bench/internal/worker"
)

func TestMain(m *testing.M) {
	knownPeers = withFaultyPeers
	worker.ExitIfWorker()
	// Or every worker would wait a second as it exits.
	_ = os.Setenv("GORACE", "atexit_sleep_ms=0")
	m.Run()
}

func withFaultyPeers() []peer.Entry {
	all := peer.All()
	tcp := all[slices.Index(namesOf(all), "tcp")]
	for name, spoil := range faults {
		all = append(all, peer.Entry{Peer: faultyPeer{tcp, name, spoil}})
	}
	return all
}

// faults change a client's nth write.
var faults = map[string]func(n int, p []byte) []byte{
	"corrupts": func(_ int, p []byte) []byte { return append([]byte{^p[0]}, p[1:]...) },
	"repeats":  func(_ int, p []byte) []byte { return append(p[:len(p):len(p)], p...) },
	"corrupts-later": func(n int, p []byte) []byte {
		if n == 0 {
			return p
		}
		return make([]byte, len(p))
	},
	"goes-silent": func(n int, p []byte) []byte {
		if n == 0 {
			return p
		}
		return nil
	},
}

type faultyPeer struct {
	peer.Peer
	name  string
	spoil func(n int, p []byte) []byte
}

func (p faultyPeer) Name() string { return p.name }

func (p faultyPeer) Dial(ctx context.Context, address string) (net.Conn, error) {
	conn, err := p.Peer.Dial(ctx, address)
	return &faultyConn{Conn: conn, spoil: p.spoil}, err
}

type faultyConn struct {
	net.Conn
	spoil  func(n int, p []byte) []byte
	writes int
}

func (c *faultyConn) Write(p []byte) (int, error) {
	_, err := c.Conn.Write(c.spoil(c.writes, p))
	c.writes++
	return len(p), err
}

func brief() Settings {
	return Settings{Duration: 20 * time.Millisecond, IdleSpan: 20 * time.Millisecond, Patience: time.Minute, Repeats: 1, HostLoopback: true}
}

func runOne(t *testing.T, measurement, peerName string, settings Settings) Result {
	t.Helper()
	plan, err := NewPlan([]string{measurement}, []string{peerName}, settings)
	require.NoError(t, err)
	report, err := plan.Run(t.Context(), io.Discard)
	require.NoError(t, err)
	return report.Measurements[0].Results[0]
}

func TestEveryMeasurementRunsOnEveryPeer(t *testing.T) {
	for _, name := range []string{"rtt", "requests-20", "bulk", "bulk-tls", "dial", "idle-200"} {
		m, err := parseMeasurement(name)
		require.NoError(t, err)
		for _, p := range peer.All() {
			if !m.suits(p) {
				continue
			}
			t.Run(name+"/"+p.Name(), func(t *testing.T) {
				result := runOne(t, name, p.Name(), brief())
				require.Empty(t, result.Failures)
				assert.Len(t, result.Figures, len(m.metrics))
				assert.Positive(t, result.Figures[m.metrics[0].key].Median)
			})
		}
	}
}

func TestEveryPeerRunsEncrypted(t *testing.T) {
	settings := brief()
	settings.TLS = true
	for _, p := range peer.All() {
		if !p.Bare {
			t.Run(p.Name(), func(t *testing.T) {
				result := runOne(t, "requests-3", p.Name(), settings)
				require.Empty(t, result.Failures)
				assert.Positive(t, result.Figures[requestRate.key].Median)
			})
		}
	}
}

func TestASecuredQclimbIsSealed(t *testing.T) {
	for _, name := range []string{"qclimb", "qclimb-streams"} {
		p, err := findPeer(name)
		require.NoError(t, err)
		p = p.Secured()
		listener, err := p.Listen("127.0.0.1:0")
		require.NoError(t, err)
		conn, err := p.Dial(t.Context(), listener.Addr().String())
		require.NoError(t, err)
		assert.NotNil(t, conn.(*qclimb.Conn).ConnectionState())
		assert.Equal(t, p.Multiplexed, conn.(*qclimb.Conn).Stats().Multiplexed)
		require.NoError(t, conn.(*qclimb.Conn).Abort())
		require.NoError(t, listener.Close())
	}
}

func TestBrokenPeersGetNoFigures(t *testing.T) {
	for _, c := range []struct{ measurement, peer, want string }{
		{"rtt", "corrupts-later", errWrongReply.Error()},
		{"requests-3", "repeats", errWrongReply.Error()},
		{"dial", "corrupts", errWrongReply.Error()},
		{"idle-3", "corrupts-later", "using the connections again"},
		{"bulk", "corrupts", "the stream is wrong near byte 0"},
		{"bulk", "repeats", "the stream is wrong near byte 259072"},
		{"bulk-tls", "corrupts-later", "tls:"},
	} {
		t.Run(c.measurement+"/"+c.peer, func(t *testing.T) {
			result := runOne(t, c.measurement, c.peer, brief())
			assert.Empty(t, result.Figures)
			require.Len(t, result.Failures, 1)
			assert.Contains(t, result.Failures[0], c.want)
		})
	}
}

func TestStuckTrialsAreEnded(t *testing.T) {
	settings := brief()
	settings.Patience = 300 * time.Millisecond
	for _, measurement := range []string{"rtt", "bulk"} {
		result := runOne(t, measurement, "goes-silent", settings)
		assert.Empty(t, result.Figures)
		require.Len(t, result.Failures, 1)
		assert.Contains(t, result.Failures[0], "no result after 340ms")
	}
}

func TestBothProcessesAreProfiled(t *testing.T) {
	settings := brief()
	settings.ProfileDir, settings.Trace = filepath.Join(t.TempDir(), "new"), true
	require.Empty(t, runOne(t, "rtt", "tcp", settings).Failures)
	for _, role := range []string{"client", "server"} {
		for _, suffix := range []string{".cpu.pprof", ".heap.pprof", ".mutex.pprof", ".trace"} {
			content, err := os.ReadFile(filepath.Join(settings.ProfileDir, "rtt_tcp_1_"+role+suffix))
			require.NoError(t, err)
			assert.NotEmpty(t, content)
		}
	}
}
