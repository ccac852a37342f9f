package udpio

import (
	"net"
	"os"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
)

func TestABulkSenderChangesDescriptorUnnoticed(t *testing.T) {
	var kept syscall.RawConn
	server := listen(t, "udp4", "127.0.0.1:0", Options{})
	client := connect(t, server.LocalAddr(), Options{Control: func(_, _ string, c syscall.RawConn) error { kept = c; return nil }})
	texts, _ := start(t, client)
	require.True(t, client.Claim())
	polled := make(chan struct{})
	go func() { client.Poll(0); close(polled) }()

	for i := 0; i < 2*bulkTrains || !hasPrivateEpoll(client) && i < 100_000; i++ {
		send(t, client, Outgoing{Route: &Route{}, Data: pattern(longTrain), Segment: 1024})
	}
	require.True(t, hasPrivateEpoll(client))
	send(t, server, text(routeTo(client.LocalAddr()), "polled"))
	assert.Equal(t, "polled", await(t, texts))
	<-polled
	client.Watch()
	send(t, server, text(routeTo(client.LocalAddr()), "watched"))
	assert.Equal(t, "watched", await(t, texts))
	assert.True(t, client.WaitWritable(patience))
	require.NoError(t, kept.Control(func(fd uintptr) { assert.Equal(t, unix.SOCK_DGRAM, option(fd, unix.SOL_SOCKET, unix.SO_TYPE)) }))

	require.NoError(t, client.Close())
	require.ErrorIs(t, kept.Control(func(uintptr) {}), net.ErrClosed)
	listen(t, "udp4", client.LocalAddr().String(), Options{})
}

func hasPrivateEpoll(s *Socket) bool {
	_, private := s.raw.Load().socket.(*privateEpoll)
	return private
}

func TestASocketThatStopsSendingBulkGivesUpItsSecondDescriptor(t *testing.T) {
	for _, poller := range []string{"parked", "none"} {
		t.Run(poller, func(t *testing.T) {
			server := listen(t, "udp4", "127.0.0.1:0", Options{})
			client := connect(t, server.LocalAddr(), Options{})
			texts, _ := start(t, client)
			before := descriptorCount(t)
			for range bulkTrains {
				send(t, client, Outgoing{Route: &Route{}, Data: pattern(longTrain), Segment: 1024})
			}
			require.True(t, client.Claim())
			client.PollOnce()
			require.Equal(t, before+1, descriptorCount(t))
			if poller == "parked" {
				require.True(t, client.Claim())
				go client.Poll(0)
			}
			require.Eventually(t, func() bool { return !hasPrivateEpoll(client) && descriptorCount(t) <= before }, patience, time.Millisecond)
			send(t, server, text(routeTo(client.LocalAddr()), "still heard"))
			assert.Equal(t, "still heard", await(t, texts))
		})
	}
}

func descriptorCount(t *testing.T) int {
	entries, err := os.ReadDir("/proc/self/fd")
	assert.NoError(t, err) //nolint:testifylint // this may be any goroutine
	return len(entries)
}
