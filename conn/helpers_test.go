package conn

import (
	"net"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func listenOnLoopback(t *testing.T, config ListenConfig) *Listener {
	t.Helper()
	l, err := config.listen(t.Context(), "udp", "127.0.0.1:0")
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, l.Close()) })
	return l
}

func dial(t *testing.T, dialer Dialer, address string) *Conn {
	t.Helper()
	c, err := dialer.Dial("udp", address)
	require.NoError(t, err)
	return abortAtEnd(t, c)
}

func accept(t *testing.T, l net.Listener) *Conn {
	t.Helper()
	c, err := l.Accept()
	require.NoError(t, err)
	return abortAtEnd(t, c)
}

func abortAtEnd(t *testing.T, c net.Conn) *Conn {
	t.Cleanup(func() { _ = c.(*Conn).Abort() })
	return c.(*Conn)
}
