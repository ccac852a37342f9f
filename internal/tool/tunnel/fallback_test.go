package tunnel

import (
	"crypto/tls"
	"io"
	"net"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qclimb/qclimb/internal/test/certs"
)

func TestFallbackCarriesWholeStreamsAndResets(t *testing.T) {
	inEachMode(t, func(t *testing.T, mode Config) {
		target, to := listenTCP(t, 0)
		to.Scheme = Qclimb // but nothing has its UDP port
		mode.Listen, mode.To, mode.TCPFallback, mode.Levels = loopback(TCP), to, true, &Levels{7, 7}
		near := start(t, mode)

		client, server := dial(t, near.Endpoint()), accept(t, target)
		passAndEnd(t, client, server, pattern(1<<20))
		passAndEnd(t, server, client, pattern(1<<20))

		client, server = dial(t, near.Endpoint()), accept(t, target)
		pass(t, client, server, "half a request")
		reset(t, client)
		readUntilBroken(t, server)

		client, server = dial(t, near.Endpoint()), accept(t, target)
		pass(t, server, client, "half a reply")
		reset(t, server)
		readUntilBroken(t, client)
	})
}

func TestAListenerWithFallbackEndsTLSCleanlyOnlyAfterAWholeStream(t *testing.T) {
	ca := certs.NewAuthority("ca")
	target, to := listenTCP(t, 0)
	far := start(t, Config{Listen: loopback(Qclimb), To: to, TCPFallback: true, TLS: newIdentity(t, ca).store})
	settings := newIdentity(t, ca).store.Current().Clone()
	settings.ServerName = "127.0.0.1"
	connect := func() (*tls.Conn, *net.TCPConn) {
		client := tls.Client(dial(t, far.Endpoint()), settings)
		require.NoError(t, client.HandshakeContext(t.Context()))
		return client, accept(t, target)
	}

	client, server := connect()
	pass(t, client, server, "a request")
	require.NoError(t, client.CloseWrite())
	rest, err := io.ReadAll(server)
	require.NoError(t, err)
	assert.Empty(t, rest)
	pass(t, server, client, "a reply")
	require.NoError(t, server.Close())
	rest, err = io.ReadAll(client)
	require.NoError(t, err)
	assert.Empty(t, rest)

	client, server = connect()
	pass(t, server, client, "half a reply")
	reset(t, server)
	readUntilBroken(t, client)
}
