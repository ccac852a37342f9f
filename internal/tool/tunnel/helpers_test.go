package tunnel

import (
	"context"
	"crypto/sha256"
	"fmt"
	"io"
	"log/slog"
	"math/rand/v2"
	"net"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/qclimb/qclimb/internal/test/testenv"
)

// patience bounds every wait, so that a hang fails one test and not the run.
const patience = 2 * time.Minute

// targetVariable makes the test binary a tunnel to that URL.
const targetVariable = "QCLIMB_TEST_TUNNEL_TO"

var runTunnelProcess func(to string) error // nil where it is not used

func TestMain(m *testing.M) {
	if to := os.Getenv(targetVariable); to != "" {
		fmt.Fprintln(os.Stderr, runTunnelProcess(to))
		os.Exit(1)
	}
	goleak.VerifyTestMain(m)
}

func loopback(scheme Scheme) Endpoint { return Endpoint{scheme, "127.0.0.1", 0} }

type journal struct {
	mu   sync.Mutex
	text strings.Builder
}

func (j *journal) Write(p []byte) (int, error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.text.Write(p)
}

func (j *journal) String() string {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.text.String()
}

func (j *journal) await(t *testing.T, text string) {
	t.Helper()
	require.Eventually(t, func() bool { return strings.Contains(j.String(), text) }, patience, time.Millisecond, "the log never said %q", text)
}

type running struct {
	*Tunnel
	journal
	stop    context.CancelFunc
	stopped chan struct{}
}

func start(t *testing.T, config Config) *running {
	r := &running{stopped: make(chan struct{})}
	config.Logger = slog.New(slog.NewTextHandler(&r.journal, &slog.HandlerOptions{Level: slog.LevelDebug}))
	var err error
	r.Tunnel, err = Listen(t.Context(), config)
	require.NoError(t, err)
	ctx, stop := context.WithCancel(t.Context())
	r.stop = stop
	go func() {
		defer close(r.stopped)
		assert.NoError(t, r.Serve(ctx))
	}()
	t.Cleanup(func() { <-r.stopped })
	return r
}

// A pair is two tunnels in front of a TCP listener.
type pair struct {
	near, far *running
	target    *net.TCPListener
}

func listenTCP(t *testing.T, port uint16) (*net.TCPListener, Endpoint) {
	l, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1), Port: int(port)})
	require.NoError(t, err)
	t.Cleanup(func() { _ = l.Close() })
	require.NoError(t, l.SetDeadline(time.Now().Add(patience)))
	return l, Endpoint{TCP, "127.0.0.1", uint16(l.Addr().(*net.TCPAddr).Port)}
}

func startPair(t *testing.T, drain time.Duration) pair {
	return startPairWith(t, Config{Drain: drain}, Config{Drain: drain})
}

// startPairWith fills in the endpoints.
func startPairWith(t *testing.T, near, far Config) (p pair) {
	p.target, far.To = listenTCP(t, 0)
	far.Listen = loopback(Qclimb)
	p.far = start(t, far)
	near.Listen, near.To = loopback(TCP), p.far.Endpoint()
	p.near = start(t, near)
	return p
}

// inEachMode runs a test with each way of carrying a stream that is not HTTP/2.
func inEachMode(t *testing.T, test func(t *testing.T, mode Config)) {
	for name, mode := range map[string]Config{"plain": {}, "multiplexed": {Multiplex: true}, "http2": {HTTP2: true}} {
		t.Run(name, func(t *testing.T) { test(t, mode) })
	}
}

func (p pair) connect(t *testing.T) (client, server *net.TCPConn) {
	return dial(t, p.near.Endpoint()), accept(t, p.target)
}

// bothWays runs a test with the client as a, and then with the server as a.
func bothWays(t *testing.T, test func(t *testing.T, a, b *net.TCPConn)) {
	inEachMode(t, func(t *testing.T, mode Config) {
		t.Run("client", func(t *testing.T) {
			client, server := startPairWith(t, mode, mode).connect(t)
			test(t, client, server)
		})
		t.Run("server", func(t *testing.T) {
			client, server := startPairWith(t, mode, mode).connect(t)
			test(t, server, client)
		})
	})
}

func dial(t *testing.T, e Endpoint) *net.TCPConn {
	c, err := net.Dial("tcp", e.Address())
	require.NoError(t, err)
	return own(t, c)
}

func accept(t *testing.T, l net.Listener) *net.TCPConn {
	c, err := l.Accept()
	require.NoError(t, err)
	return own(t, c)
}

func own(t *testing.T, c net.Conn) *net.TCPConn {
	t.Cleanup(func() { c.Close() })
	_ = c.SetDeadline(time.Now().Add(patience))
	return c.(*net.TCPConn)
}

func connected(t *testing.T) (a, b *net.TCPConn) {
	l, e := listenTCP(t, 0)
	return dial(t, e), accept(t, l)
}

func reset(t *testing.T, c *net.TCPConn) {
	require.NoError(t, c.SetLinger(0))
	require.NoError(t, c.Close())
}

func pattern(size int) []byte {
	b := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(b)
	return b
}

func pass(t *testing.T, from io.Writer, to io.Reader, text string) {
	t.Helper()
	_, err := io.WriteString(from, text)
	require.NoError(t, err)
	got := make([]byte, len(text))
	_, err = io.ReadFull(to, got)
	require.NoError(t, err)
	require.Equal(t, text, string(got))
}

// passAndEnd sends a whole stream, and requires it to arrive with a clean end.
func passAndEnd(t *testing.T, from, to *net.TCPConn, stream []byte) {
	t.Helper()
	var sending sync.WaitGroup
	defer sending.Wait()
	sending.Go(func() {
		_, err := from.Write(stream)
		assert.NoError(t, err)
		assert.NoError(t, from.CloseWrite())
	})
	got, err := io.ReadAll(to)
	require.NoError(t, err)
	require.Len(t, got, len(stream))
	require.Equal(t, sha256.Sum256(stream), sha256.Sum256(got))
}

func requireBroken(t *testing.T, err error) {
	t.Helper()
	require.Error(t, err)
	require.NotErrorIs(t, err, os.ErrDeadlineExceeded)
}

// readUntilBroken returns what came before an error, and fails on a clean end.
func readUntilBroken(t *testing.T, r io.Reader) string {
	t.Helper()
	testenv.NeedResets(t)
	got, err := io.ReadAll(r)
	requireBroken(t, err)
	return string(got)
}

// requireTurnedAway accepts a reset so early that the dial reports it.
func requireTurnedAway(t *testing.T, e Endpoint) {
	t.Helper()
	testenv.NeedResets(t)
	c, err := net.Dial("tcp", e.Address())
	if err == nil {
		_, err = io.ReadAll(own(t, c))
	}
	requireBroken(t, err)
}

func flood(w io.Writer) (err error) {
	for piece := make([]byte, 64<<10); err == nil; {
		_, err = w.Write(piece)
	}
	return err
}
