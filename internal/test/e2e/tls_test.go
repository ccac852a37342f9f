package e2e_test

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/hex"
	"errors"
	"io"
	"net"
	"runtime"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/net/nettest"

	"github.com/qclimb/qclimb"
	"github.com/qclimb/qclimb/internal/test/certs"
	"github.com/qclimb/qclimb/internal/transport/udpio"
)

var authority = certs.NewAuthority("e2e")

func serverTLS() *tls.Config {
	return &tls.Config{Certificates: []tls.Certificate{authority.Issue("127.0.0.1", "localhost").Certificate}}
}

func clientTLS() *tls.Config { return &tls.Config{RootCAs: authority.Pool} }

// secured is a listener with TLS, and the way to it.
type secured struct {
	multiplexed
	address string
}

// onEveryWay runs a test over connections, over streams, and over TCP after a fallback.
func onEveryWay(t *testing.T, test func(t *testing.T, open func(server, client *tls.Config) secured)) {
	for _, way := range []string{"connections", "streams", "tcp"} {
		t.Run(way, func(t *testing.T) {
			test(t, func(server, client *tls.Config) secured {
				m := newMultiplexed(t, qclimb.ListenConfig{Config: qclimb.Config{TLS: server, TCPFallback: way == "tcp"}})
				m.dialer.Config.TLS, m.dialer.Multiplex = client, way == "streams"
				if way == "tcp" {
					m.dialer.Control = forbidUDP
				}
				return secured{m, m.listener.Addr().String()}
			})
		})
	}
}

func forbidUDP(network, _ string, _ syscall.RawConn) error {
	if strings.HasPrefix(network, "udp") {
		return syscall.EPERM
	}
	return nil
}

// refusal returns how a dial fails. Over TCP, a refused client learns of it from its first Read.
func (s secured) refusal() error {
	c, err := s.dialer.Dial("tcp", s.address)
	if err != nil {
		return err
	}
	defer c.Close()
	require.True(s.t, c.(*qclimb.Conn).IsTCP())
	_, err = c.Read(make([]byte, 1))
	return err
}

func TestConnWithTLS(t *testing.T) {
	for name, multiplex := range map[string]bool{"connections": false, "streams": true} {
		t.Run(name, func(t *testing.T) {
			l := listen(t, qclimb.Config{TLS: serverTLS()}, "127.0.0.1:0")
			dialer := &qclimb.Dialer{Multiplex: multiplex, Config: qclimb.Config{TLS: clientTLS()}}
			nettest.TestConn(t, func() (c1, c2 net.Conn, stop func(), err error) { return pipe(dialer, l) })
		})
	}
}

func TestCloseWithNoLingerIsNotTakenForTheStreamsEnd(t *testing.T) {
	onEveryWay(t, func(t *testing.T, open func(server, client *tls.Config) secured) {
		client, server := open(serverTLS(), clientTLS()).pair()
		transfer(t, client, server, 10)
		require.NoError(t, errors.Join(client.SetLinger(0), client.Close()))
		_, err := io.ReadAll(server)
		assert.Error(t, err)
	})
}

func TestBothEndsKnowWhatTLSHasAgreed(t *testing.T) {
	onEveryWay(t, func(t *testing.T, open func(server, client *tls.Config) secured) {
		serverConfig, clientConfig := serverTLS(), clientTLS()
		serverConfig.ClientAuth, serverConfig.ClientCAs, serverConfig.NextProtos = tls.RequireAndVerifyClientCert, authority.Pool, []string{"b", "a"}
		clientConfig.Certificates, clientConfig.NextProtos = []tls.Certificate{authority.Issue("alice").Certificate}, []string{"a", "b"}
		client, server := open(serverConfig, clientConfig).pair()
		transfer(t, server, client, 1<<20)
		transfer(t, client, server, 1<<20)
		if runtime.GOOS == "linux" || !client.Stats().TCP { // only Linux tells what TCP has had acknowledged
			require.NoError(t, client.WaitAcked(t.Context()))
			assert.EqualValues(t, 1<<20, client.Stats().BytesAcked)
		}

		near, far := client.ConnectionState(), server.ConnectionState()
		assert.Equal(t, "127.0.0.1", near.VerifiedChains[0][0].Subject.CommonName)
		assert.Equal(t, "alice", far.VerifiedChains[0][0].Subject.CommonName)
		assert.Equal(t, []string{"b", "b"}, []string{near.NegotiatedProtocol, far.NegotiatedProtocol})
		assert.EqualValues(t, tls.VersionTLS13, near.Version)
		nearKey, nearErr := near.ExportKeyingMaterial("test", nil, 8)
		farKey, farErr := far.ExportKeyingMaterial("test", nil, 8)
		require.NoError(t, errors.Join(nearErr, farErr))
		assert.Equal(t, nearKey, farKey)
		assert.Empty(t, clientConfig.ServerName, "the caller's configuration is its own")

		require.NoError(t, client.CloseWrite())
		_, err := server.Read(make([]byte, 1))
		require.ErrorIs(t, err, io.EOF)
		transfer(t, server, client, 10)
	})
}

// net/http would take it for encrypted, and its HTTP/2 would refuse it.
func TestAConnectionWithoutTLSDoesNotLookEncrypted(t *testing.T) {
	client, _ := pair(t, qclimb.Config{})
	assert.Nil(t, client.ConnectionState())
	assert.NotImplements(t, (*interface{ ConnectionState() tls.ConnectionState })(nil), client)
}

func TestABadCertificateIsNamed(t *testing.T) {
	onEveryWay(t, func(t *testing.T, open func(server, client *tls.Config) secured) {
		stranger := certs.NewAuthority("stranger")
		require.ErrorAs(t, open(serverTLS(), &tls.Config{RootCAs: stranger.Pool}).refusal(), new(x509.UnknownAuthorityError))
		require.ErrorAs(t, open(serverTLS(), &tls.Config{RootCAs: authority.Pool, ServerName: "other"}).refusal(), new(x509.HostnameError))

		strict := serverTLS()
		strict.ClientAuth, strict.ClientCAs = tls.RequireAndVerifyClientCert, authority.Pool
		s := open(strict, clientTLS())
		require.ErrorContains(t, s.refusal(), "certificate required")
		require.Eventually(t, func() bool {
			return s.listener.Stats() == qclimb.ListenerStats{HandshakesFailed: 1, PacketsDropped: s.listener.Stats().PacketsDropped}
		},
			patience, time.Millisecond)

		picky, errPicky := clientTLS(), errors.New("not that one")
		picky.VerifyConnection = func(tls.ConnectionState) error { return errPicky }
		require.ErrorIs(t, open(serverTLS(), picky).refusal(), errPicky)
	})
}

func TestAMismatchIsNamedAndNeverFallsBackToPlaintext(t *testing.T) {
	for _, fallback := range []bool{false, true} {
		for want, configs := range map[string][2]*tls.Config{
			"the listener requires TLS":          {serverTLS(), nil},
			"the listener has no Config.TLS":     {nil, clientTLS()},
			"TLS 1.3, but MaxVersion is TLS 1.2": {serverTLS(), {MaxVersion: tls.VersionTLS12}},
		} {
			l := listen(t, qclimb.Config{TLS: configs[0], TCPFallback: fallback}, "127.0.0.1:0")
			_, err := (&qclimb.Dialer{Config: qclimb.Config{TLS: configs[1], TCPFallback: fallback}}).Dial("tcp", l.Addr().String())
			require.ErrorContains(t, err, want)
			assert.Zero(t, l.(*qclimb.Listener).Stats().ConnsAdmitted)
		}
	}
	_, err := (&qclimb.ListenConfig{Config: qclimb.Config{TLS: clientTLS()}}).Listen(t.Context(), "tcp", "127.0.0.1:0")
	require.ErrorContains(t, err, "none of Certificates")
}

func TestOverTCPItIsOrdinaryTLS(t *testing.T) {
	l := listen(t, qclimb.Config{TLS: serverTLS(), TCPFallback: true}, "127.0.0.1:0")
	old := clientTLS()
	old.MaxVersion = tls.VersionTLS12
	_, err := tls.Dial("tcp", l.Addr().String(), old)
	require.ErrorContains(t, err, "protocol version")

	client, err := tls.Dial("tcp", l.Addr().String(), clientTLS())
	require.NoError(t, err)
	server, err := l.Accept()
	require.NoError(t, err)
	transfer(t, client, server, 100_000)
	require.NoError(t, server.Close())
	_, err = client.Read(make([]byte, 1))
	require.ErrorIs(t, err, io.EOF)
	_ = client.Close()
}

func TestOverTCPAStreamThatIsCutShortIsNotEOF(t *testing.T) {
	l := listen(t, qclimb.Config{TLS: serverTLS(), TCPFallback: true}, "127.0.0.1:0")
	client, err := tls.Dial("tcp", l.Addr().String(), clientTLS())
	require.NoError(t, err)
	defer client.NetConn().Close()
	server, err := l.Accept()
	require.NoError(t, err)
	defer server.Close()
	transfer(t, client, server, 10)
	require.NoError(t, client.NetConn().(*net.TCPConn).CloseWrite())
	_, err = server.Read(make([]byte, 1))
	require.ErrorIs(t, err, udpio.ErrReset)
}

func TestOneSourcesIdleHandshakesShutOutNoOther(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("it needs a second loopback address")
	}
	m := newMultiplexed(t, qclimb.ListenConfig{Backlog: 8, Config: qclimb.Config{TLS: serverTLS(), TCPFallback: true}})
	for range 8 {
		idle, err := (&net.Dialer{LocalAddr: &net.TCPAddr{IP: net.IPv4(127, 0, 0, 2)}}).Dial("tcp", m.listener.Addr().String())
		require.NoError(t, err)
		defer idle.Close()
	}
	require.Eventually(t, func() bool { return m.listener.Stats().ConnsOpen >= 2 }, patience, time.Millisecond)
	m.dialer.Config.TLS = clientTLS()
	m.pair()
	assert.Equal(t, 3, m.listener.Stats().ConnsOpen)
}

func TestTheConfigurationInForceDecides(t *testing.T) {
	var outer, inner bytes.Buffer
	chosen := serverTLS()
	chosen.KeyLogWriter, chosen.Renegotiation = &inner, tls.RenegotiateFreelyAsClient
	config := &tls.Config{KeyLogWriter: &outer, GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) { return chosen, nil }}
	l := listen(t, qclimb.Config{TLS: config}, "127.0.0.1:0")
	client, _ := connect(t, qclimb.Config{TLS: clientTLS()}, l, l.Addr().String())
	assert.Empty(t, outer.String())
	_, line, found := strings.Cut(inner.String(), "QCLIMB_DIALLER_SECRET ")
	require.True(t, found)

	// The application's state does not give those secrets.
	id, err := hex.DecodeString(line[:16])
	require.NoError(t, err)
	exported, err := client.ConnectionState().ExportKeyingMaterial("EXPERIMENTAL qclimb 2", id, len(strings.Fields(line)[1]))
	require.NoError(t, err)
	assert.NotContains(t, line, hex.EncodeToString(exported[:16]))
}

func TestADialerThatIsGivenTLSLeavesItsPlainConnection(t *testing.T) {
	m := newMultiplexed(t, qclimb.ListenConfig{})
	m.pair()
	m.dialer.Config.TLS = clientTLS()
	_, err := m.dialer.Dial("tcp", m.listener.Addr().String())
	require.ErrorContains(t, err, "the listener has no Config.TLS")
}

func TestCertificatesRotateAndSessionsResume(t *testing.T) {
	onEveryWay(t, func(t *testing.T, open func(server, client *tls.Config) secured) {
		var current atomic.Pointer[tls.Certificate]
		serverConfig, clientConfig := &tls.Config{GetCertificate: func(hello *tls.ClientHelloInfo) (*tls.Certificate, error) {
			assert.IsType(t, new(net.TCPAddr), hello.Conn.RemoteAddr())
			return current.Load(), nil
		}}, clientTLS()
		s := open(serverConfig, clientConfig)
		dial := func() *tls.ConnectionState {
			s.dialer = new(*s.dialer) // so that it shares no connection
			client, server := s.pair()
			transfer(t, server, client, 1) // over TCP, the ticket comes with the first Read
			return client.ConnectionState()
		}
		for _, name := range []string{"first", "second"} {
			current.Store(new(authority.Issue(name, "127.0.0.1").Certificate))
			assert.Equal(t, name, dial().PeerCertificates[0].Subject.CommonName)
		}

		clientConfig.ClientSessionCache = tls.NewLRUClientSessionCache(1)
		assert.False(t, dial().DidResume)
		assert.True(t, dial().DidResume)
		serverConfig.SetSessionTicketKeys([][32]byte{{1}})
		assert.False(t, dial().DidResume)
	})
}

func TestOneHandshakeServesAllOfAConnectionsStreams(t *testing.T) {
	var handshakes atomic.Int32
	config := serverTLS()
	config.VerifyConnection = func(tls.ConnectionState) error {
		handshakes.Add(1)
		return nil
	}
	m := newMultiplexed(t, qclimb.ListenConfig{Config: qclimb.Config{TLS: config}})
	m.dialer.Config.TLS = clientTLS()
	for range 5 {
		client, server := m.pair()
		transfer(t, client, server, 10)
		assert.NotNil(t, server.ConnectionState())
	}
	assert.EqualValues(t, 1, handshakes.Load())

	// But another name for that address must be verified for itself.
	_, port, _ := net.SplitHostPort(m.listener.Addr().String())
	assert.Equal(t, "localhost", m.own(m.dialer.Dial("tcp4", "localhost:"+port)).ConnectionState().ServerName)
}

func TestAHandshakeThatBlocksHoldsUpNoOther(t *testing.T) {
	onEveryWay(t, func(t *testing.T, open func(server, client *tls.Config) secured) {
		blocked, config := make(chan struct{}), serverTLS()
		config.GetConfigForClient = func(hello *tls.ClientHelloInfo) (*tls.Config, error) {
			if hello.ServerName == "localhost" {
				close(blocked)
				<-hello.Context().Done()
			}
			return nil, nil
		}
		s := open(config, clientTLS())
		slow := *s.dialer
		slow.Config.TLS = &tls.Config{RootCAs: authority.Pool, ServerName: "localhost"}
		failed := make(chan error, 1)
		go func() {
			c, err := slow.Dial("tcp", s.address)
			if err == nil && slow.Control != nil { // over TCP the server's flight may beat the closing of its socket
				_, err = c.Read(make([]byte, 1))
				_ = c.Close()
			}
			failed <- err
		}()
		<-blocked
		client, server := s.pair() // whose dial returns before anyone is in Accept
		transfer(t, client, server, 100_000)
		require.NoError(t, s.listener.Close())
		require.Error(t, <-failed)
	})
}

func TestADialGivesUpInMidHandshake(t *testing.T) {
	onEveryWay(t, func(t *testing.T, open func(server, client *tls.Config) secured) {
		ctx, cancel := context.WithCancel(t.Context())
		config := serverTLS()
		config.GetConfigForClient = func(hello *tls.ClientHelloInfo) (*tls.Config, error) {
			cancel()
			<-hello.Context().Done()
			return nil, nil
		}
		s := open(config, clientTLS())
		_, err := s.dialer.DialContext(ctx, "tcp", s.address)
		require.ErrorIs(t, err, context.Canceled)
	})
}

func TestALongChainOfCertificatesFits(t *testing.T) {
	leaf := authority.Issue("127.0.0.1")
	for len(leaf.Certificate.Certificate) < 120 {
		leaf.Certificate.Certificate = append(leaf.Certificate.Certificate, leaf.Certificate.Certificate[0])
	}
	var keys bytes.Buffer
	config := &tls.Config{Certificates: []tls.Certificate{leaf.Certificate}, RootCAs: authority.Pool, ClientAuth: tls.RequireAnyClientCert, KeyLogWriter: &keys}
	client, server := pair(t, qclimb.Config{TLS: config, MTU: 576})
	transfer(t, client, server, 100_000)
	assert.Equal(t, 2, strings.Count(keys.String(), "QCLIMB_DIALLER_SECRET "))
}
