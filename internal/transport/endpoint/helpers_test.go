package endpoint_test

import (
	"context"
	"io"
	"net/netip"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qclimb/qclimb/internal/test/testenv"
	"github.com/qclimb/qclimb/internal/transport/endpoint"
	"github.com/qclimb/qclimb/internal/transport/protocol/host"
	"github.com/qclimb/qclimb/internal/transport/secure"
	"github.com/qclimb/qclimb/internal/transport/wire"
)

// end is one end of a connection, and the socket that it uses.
type end struct {
	*endpoint.Stream
	socket *socket
}

type listener struct {
	*endpoint.Listener[end]
	socket *socket
}

func (m *machine) listen() listener { return m.listenWithin(host.Limits{Backlog: 128, MaxConns: 1024}) }

func (m *machine) listenWithin(limits host.Limits) listener {
	t, s, config := m.net.t, m.newSocket(netip.AddrPort{}), m.config
	config.Spare = s.Spare
	if config.TLS != nil {
		config.TLS = secure.ForListener(config.TLS)
	}
	l, err := endpoint.Listen(&config, s.withSiblings(), nil, limits, func(c *endpoint.Stream) end { return end{c, s} })
	require.NoError(t, err)
	t.Cleanup(func() {
		waiting, _ := l.Close() // the test may have closed it
		for _, e := range waiting {
			e.abort()
		}
		assert.False(t, l.Sweeping() && l.Counts().Open == 0, "a finished listener's sweeper is left")
	})
	return listener{l, s}
}

func (l listener) accept() end {
	t := l.socket.net.t
	e, err := l.Accept()
	require.NoError(t, err)
	t.Cleanup(e.abort)
	return e
}

func dialOn(ctx context.Context, config *endpoint.Config, s *socket, remote netip.AddrPort, roam bool) (*endpoint.Stream, error) {
	handshake, err := endpoint.Dial(ctx, config, s, remote, roam)
	if err != nil {
		return nil, err
	}
	return handshake.Finish(ctx, config.TLS)
}

func (s *socket) dial() end {
	t, config := s.net.t, s.config
	if s.net.multiplex {
		config.Streams = 1
	}
	c, err := dialOn(t.Context(), &config, s, s.remote, true)
	require.NoError(t, err)
	t.Cleanup(end{c, s}.abort)
	return end{c, s}
}

func (m *machine) connect(l listener) (client, server end) {
	return m.dial(l), l.accept()
}

// connectAnew shares no earlier connection, like a new Dialer.
func (m *machine) connectAnew(l listener) (client, server end) {
	return m.newSocket(l.Addr()).dial(), l.accept()
}

func (m *machine) dial(l listener) end {
	if first, found := m.first[l.Addr()]; found {
		return first.dialBeside()
	}
	e := m.newSocket(l.Addr()).dial()
	if m.net.multiplex {
		m.first[l.Addr()] = e
	}
	return e
}

// dialBeside opens another stream on the same connection.
func (e end) dialBeside() end {
	t := e.socket.net.t
	s, err := e.Shared().OpenStream(t.Context())
	require.NoError(t, err)
	t.Cleanup(end{s, e.socket}.abort)
	return end{s, e.socket}
}

// simulateBoth runs a test with a connection for each dial, and again with a stream for each.
func simulateBoth(t *testing.T, seed uint64, test func(*testing.T, *network)) {
	t.Run("connections", func(t *testing.T) { simulate(t, seed, test) })
	t.Run("streams", func(t *testing.T) { simulateStreams(t, seed, test) })
}

// simulateAll does that without TLS, and with it. That doubles the run, so under the race detector only one seed in five has it.
func simulateAll(t *testing.T, seed uint64, test func(*testing.T, *network)) {
	simulateBoth(t, seed, test)
	if !testenv.Race || seed%5 == 0 {
		t.Run("sealed", func(t *testing.T) { simulateBoth(t, seed, withTLS(test)) })
	}
}

func withTLS(test func(*testing.T, *network)) func(*testing.T, *network) {
	return func(t *testing.T, n *network) {
		n.sealed = true
		test(t, n)
	}
}

func simulateStreams(t *testing.T, seed uint64, test func(*testing.T, *network)) {
	simulate(t, seed, func(t *testing.T, n *network) {
		n.multiplex = true
		test(t, n)
	})
}

func (e end) abort() { _, _ = e.Close(true) }

// settle lets delayed Acks and their timers pass.
func settle() { time.Sleep(100 * time.Millisecond) }

// onBothEnds runs a test with near as the dialled end of a quiet connection, and again as the accepted end.
// It does the same on a stream, beside an idle one, and all that again with TLS.
// Prepare, if not nil, sets up each of the two machines.
func onBothEnds(t *testing.T, prepare func(*machine), test func(t *testing.T, near, far end)) {
	for _, name := range []string{"dialled", "accepted"} {
		t.Run(name, func(t *testing.T) {
			simulateAll(t, 1, func(t *testing.T, n *network) {
				a, b := n.newMachine(), n.newMachine()
				if prepare != nil {
					prepare(a)
					prepare(b)
				}
				l := b.listen()
				if n.multiplex {
					a.connect(l)
				}
				near, far := a.connect(l)
				if name == "accepted" {
					near, far = far, near
				}
				settle()
				test(t, near, far)
			})
		})
	}
}

func write(t *testing.T, e end, bytes int) {
	t.Helper()
	_, err := e.Write(make([]byte, bytes))
	require.NoError(t, err)
}

func read(t *testing.T, e end, bytes int) {
	t.Helper()
	_, err := io.ReadFull(e, make([]byte, bytes))
	require.NoError(t, err)
}

// echo and discard serve a connection until it ends.
func echo(e end)    { _, _ = io.Copy(e, e) }
func discard(e end) { _, _ = io.Copy(io.Discard, e) }

// ping times one byte's journey to a peer that echoes, and back.
func ping(t *testing.T, e end) time.Duration {
	t.Helper()
	began := time.Now()
	write(t, e, 1)
	read(t, e, 1)
	return time.Since(began)
}

// failure is how a call ended, and when.
type failure struct {
	err error
	at  time.Time
}

// readToEnd reads in the background until Read fails.
func readToEnd(e end) <-chan failure {
	done := make(chan failure, 1)
	go func() {
		_, err := io.Copy(io.Discard, e)
		done <- failure{err, time.Now()}
	}()
	return done
}

func kinds(packets []sentPacket) (all []wire.Kind) {
	for _, p := range packets {
		all = append(all, p.kind)
	}
	return all
}
