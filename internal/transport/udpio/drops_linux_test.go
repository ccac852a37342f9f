package udpio

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/qclimb/qclimb/internal/test/testenv"
)

func TestDropsCountsWhatAFullBufferLoses(t *testing.T) {
	testenv.NeedSocketOption(t, testenv.MemoryInfo)
	const datagrams = 50
	server, client := ipv4.pair(t, Options{})
	require.NoError(t, server.Control(func(fd uintptr) {
		require.NoError(t, unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_RCVBUF, 0)) // the least there is
	}))
	assert.Zero(t, server.Drops())
	for range datagrams {
		send(t, client, Outgoing{Route: routeTo(server.LocalAddr()), Data: pattern(1200)})
	}
	assert.Eventually(t, func() bool { return server.Drops() >= datagrams-3 }, patience, readPause)
	assert.Less(t, server.Drops(), uint32(datagrams))
}
