//go:build linux

package faults

import (
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"net"
	"os"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/qclimb/qclimb"
	"github.com/qclimb/qclimb/internal/test/certs"
	"github.com/qclimb/qclimb/internal/test/testenv"
	"github.com/qclimb/qclimb/predict"
)

// Each test has a namespace to itself, so its ports can be fixed.
const (
	serverAddress = "127.0.0.1:7000"
	serverPort    = "7000"
)

type transport string

const (
	kernelTCP transport = "tcp"
	fastPath  transport = "qclimb"
	portable  transport = "portable"
	streams   transport = "streams" // of a multiplexed connection, on the fast path

	sealed        transport = "sealed" // the fast path with Config.TLS
	sealedStreams transport = "sealed-streams"
)

func (tr transport) multiplexed() bool { return tr == streams || tr == sealedStreams }

func (tr transport) encrypted() bool { return tr == sealed || tr == sealedStreams }

// tlsConfig trusts the same authority in every process.
var tlsConfig = sync.OnceValue(certs.Config)

// A stack is a transport and its settings, in terms that all transports share.
type stack struct {
	Transport    transport
	PeerTimeout  time.Duration
	Buffer       int // for each direction of a stream
	LocalPort    int // to dial from
	ReusePort    bool
	FixedAddress bool

	onSocket  *socketHook // a pointer, so that stacks can be compared
	logger    *slog.Logger
	predictor *predict.Predictor
	verifyFor time.Duration // how long a dialler takes over the listener's certificate
	nth       int           // tells stacks with the same settings apart
	fatal     bool          // the test's fault ends a whole connection, and so all its streams
}

type socketHook struct{ call func(syscall.RawConn) error }

type stream interface {
	net.Conn
	CloseWrite() error
}

// onEach runs a test on every transport but sealed streams, which add nothing to most.
func onEach(t *testing.T, test func(*testing.T, stack)) {
	onThese(t, test, append(unlessRacing(sealed), kernelTCP, fastPath, portable, streams)...)
}

// onFastPath runs it on connections, streams and sealed connections.
func onFastPath(t *testing.T, test func(*testing.T, stack)) {
	onThese(t, test, append(unlessRacing(streams, sealed), fastPath)...)
}

// onSealed runs it on sealed connections and sealed streams.
func onSealed(t *testing.T, test func(*testing.T, stack)) { onThese(t, test, sealed, sealedStreams) }

// unlessRacing leaves transports out under the race detector, where they would double the run. Some tests keep each of them.
func unlessRacing(transports ...transport) []transport {
	if testenv.Race {
		return nil
	}
	return transports
}

// many scales a count of connections, of which a sealed one takes far longer to open.
func (s stack) many(n int) int {
	if s.Transport.encrypted() {
		return n / 5
	}
	return n
}

func onThese(t *testing.T, test func(*testing.T, stack), transports ...transport) {
	t.Parallel()
	for _, transport := range transports {
		t.Run(string(transport), func(t *testing.T) { on(t, transport, test) })
	}
}

// on runs a test in a process and a network namespace of its own.
func on(t *testing.T, transport transport, test func(*testing.T, stack)) {
	if transport == portable && testenv.Race {
		t.Skip("a pooled buffer for each datagram is too slow under the race detector")
	}
	t.Parallel()
	if !testenv.InNamespace(t) {
		return
	}
	testenv.SetLoopbackMTU(t, 1500)
	if transport == portable {
		require.NoError(t, os.Setenv("QCLIMB_PORTABLE", "1")) //nolint:usetesting // the process runs no other test
	}
	test(t, stack{Transport: transport})
}

// inBothRoles runs a test with its subject as the side that dials, and as the side that accepts.
func inBothRoles(t *testing.T, test func(t *testing.T, s stack, subject role)) {
	t.Parallel()
	for _, subject := range []role{dialler, acceptor} {
		t.Run(string(subject), func(t *testing.T) {
			onThese(t, func(t *testing.T, s stack) { test(t, s, subject) }, append(unlessRacing(streams, sealed), kernelTCP, fastPath, portable)...)
		})
	}
}

type role string

const (
	dialler  role = "dialler"
	acceptor role = "acceptor"
)

func (r role) pick(client, server stream) (subject, peer stream) {
	if r == dialler {
		return client, server
	}
	return server, client
}

func (s stack) config() qclimb.Config {
	config := qclimb.Config{PeerTimeout: s.PeerTimeout, SendBuffer: s.Buffer, ReceiveBuffer: s.Buffer, Logger: s.logger, FixedAddress: s.FixedAddress}
	config.Predictor = s.predictor
	if s.Transport.encrypted() {
		config.TLS = tlsConfig()
	}
	return config
}

// keepAlive and TCP_USER_TIMEOUT together are TCP's nearest thing to a peer timeout.
func (s stack) keepAlive() net.KeepAliveConfig {
	return net.KeepAliveConfig{Enable: true, Idle: s.PeerTimeout / 2, Interval: s.PeerTimeout / 2}
}

func (s stack) control(_, _ string, c syscall.RawConn) (err error) {
	if s.Transport == kernelTCP {
		err = setOption(c, unix.IPPROTO_TCP, unix.TCP_USER_TIMEOUT, int(s.PeerTimeout.Milliseconds()))
		if s.Buffer > 0 {
			err = errors.Join(err, setSocketBuffers(c, s.Buffer))
		}
	}
	if s.ReusePort {
		err = errors.Join(err, setOption(c, unix.SOL_SOCKET, unix.SO_REUSEPORT, 1))
	}
	if s.onSocket != nil {
		err = errors.Join(err, s.onSocket.call(c))
	}
	return err
}

func setOption(c syscall.RawConn, level, name, value int) error {
	var err error
	controlErr := c.Control(func(fd uintptr) { err = unix.SetsockoptInt(int(fd), level, name, value) })
	return errors.Join(controlErr, err)
}

// setSocketBuffers asks for half, because Linux doubles a request.
func setSocketBuffers(c syscall.RawConn, size int) error {
	return errors.Join(setOption(c, unix.SOL_SOCKET, unix.SO_SNDBUF, size/2), setOption(c, unix.SOL_SOCKET, unix.SO_RCVBUF, size/2))
}

func (s stack) tryListen(address string) (net.Listener, error) {
	if s.Transport == kernelTCP {
		config := net.ListenConfig{KeepAliveConfig: s.keepAlive(), Control: s.control}
		config.SetMultipathTCP(false)
		return config.Listen(context.Background(), "tcp", address)
	}
	return (&qclimb.ListenConfig{Config: s.config(), Control: s.control}).Listen(context.Background(), "tcp", address)
}

func (s stack) localAddr() net.Addr {
	if s.LocalPort == 0 {
		return nil
	}
	return &net.TCPAddr{Port: s.LocalPort}
}

// dialers has one for each stack, since only the dials of one Dialer share a connection.
var dialers sync.Map

func (s stack) dialer() *qclimb.Dialer {
	config := s.config()
	if s.verifyFor > 0 {
		config.TLS = config.TLS.Clone()
		config.TLS.VerifyConnection = func(tls.ConnectionState) error {
			time.Sleep(s.verifyFor)
			return nil
		}
	}
	d, _ := dialers.LoadOrStore(s, &qclimb.Dialer{
		Config: config, Multiplex: s.Transport.multiplexed(), Timeout: patience, LocalAddr: s.localAddr(), Control: s.control,
	})
	return d.(*qclimb.Dialer)
}

// apart returns a stack whose dials share no connection, and so no port, with this one's.
func (s stack) apart() stack {
	s.nth++
	return s
}

func (s stack) tryDial(ctx context.Context, address string) (stream, error) {
	dial := s.dialer().DialContext
	if s.Transport == kernelTCP {
		dial = (&net.Dialer{KeepAliveConfig: s.keepAlive(), Timeout: patience, LocalAddr: s.localAddr(), Control: s.control}).DialContext
	}
	return bounded(dial(ctx, "tcp", address))
}

func tryAccept(l net.Listener) (stream, error) {
	defer time.AfterFunc(patience, func() { _ = l.Close() }).Stop()
	return bounded(l.Accept())
}

// awaitStreams waits until so many are queued for Accept. One that a closed listener had yet to hear of is refused, and not reset.
func (s stack) awaitStreams(t *testing.T, l net.Listener, n int) {
	t.Helper()
	if l, ok := l.(*qclimb.Listener); ok && s.Transport.multiplexed() {
		eventually(t, "the streams wait for Accept", func() bool { return l.Stats().ConnsWaiting == n })
	}
}

func bounded(c net.Conn, err error) (stream, error) {
	if err != nil {
		return nil, err
	}
	return c.(stream), c.SetDeadline(time.Now().Add(patience))
}

func (s stack) listen(t *testing.T, address string) net.Listener {
	t.Helper()
	l, err := s.tryListen(address)
	require.NoError(t, err)
	t.Cleanup(func() { _ = l.Close() })
	return l
}

func (s stack) dial(t *testing.T, address string) stream {
	t.Helper()
	c, err := s.tryDial(t.Context(), address)
	require.NoError(t, err)
	t.Cleanup(func() { _ = c.Close() })
	return c
}

func accept(t *testing.T, l net.Listener) stream {
	t.Helper()
	c, err := tryAccept(l)
	require.NoError(t, err)
	t.Cleanup(func() { _ = c.Close() })
	return c
}

func (s stack) connect(t *testing.T, l net.Listener) (client, server stream) {
	t.Helper()
	return s.connectVia(t, l, l.Addr().String())
}

func (s stack) connectVia(t *testing.T, l net.Listener, address string) (client, server stream) {
	t.Helper()
	if s.Transport.multiplexed() {
		s.addBystander(t, l, address)
	}
	return s.dial(t, address), accept(t, l)
}

// addBystander opens a stream that keeps its connection from ending with the others, and that must still work after the test.
func (s stack) addBystander(t *testing.T, l net.Listener, address string) {
	t.Helper()
	client, server := s.dial(t, address), accept(t, l)
	require.True(t, client.(*qclimb.Conn).Stats().Multiplexed)
	t.Cleanup(func() {
		if !s.fatal && !t.Failed() {
			exchange(t, client, server)
		}
	})
}

func (s stack) pair(t *testing.T) (client, server stream) {
	t.Helper()
	return s.connect(t, s.listen(t, serverAddress))
}

func portOf(address net.Addr) int { return address.(*net.TCPAddr).Port }
