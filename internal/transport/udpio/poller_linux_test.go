package udpio

import (
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
)

// start passes on the text of each datagram, and the socket's failure.
func start(t *testing.T, s *Socket) (texts chan string, failure chan error) {
	texts, failure = make(chan string, 10), make(chan error, 1)
	require.NoError(t, s.Start(handlerFunc(func(batch []Incoming) {
		for _, in := range batch {
			texts <- string(in.Data)
		}
		s.Interrupt()
	}), func(err error) { failure <- err }))
	s.Watch()
	return texts, failure
}

func TestACallerPollsTheSocketAndThenTheWatcher(t *testing.T) {
	server, client := ipv4.pair(t, Options{})
	texts, _ := start(t, server)
	require.True(t, server.Claim())
	assert.False(t, server.Claim(), "one at a time")
	send(t, client, text(&Route{}, "polled"))
	server.Poll(0)
	require.Len(t, texts, 1)
	assert.Equal(t, "polled", <-texts)

	send(t, client, text(&Route{}, "watched"))
	server.Watch()
	assert.Equal(t, "watched", await(t, texts))
}

func TestInterruptAndStopEndAPoll(t *testing.T) {
	server, _ := ipv4.pair(t, Options{})
	start(t, server)
	for _, end := range []func(){server.Interrupt, server.Stop} {
		require.True(t, server.Claim())
		go end()
		server.Poll(0)
	}
	require.NoError(t, server.Close())
	assert.False(t, server.Claim())
}

func TestAStartedSocketOutlivesAPassingErrorButNotAFatalOne(t *testing.T) {
	server, client := ipv4.pair(t, Options{})
	var next atomic.Uintptr
	server.fast.recvmmsg = func(fd uintptr, messages []mmsghdr) (int, syscall.Errno) {
		if errno := syscall.Errno(next.Swap(0)); errno != 0 {
			return 0, errno
		}
		return recvmmsg(fd, messages)
	}
	texts, failure := start(t, server)
	next.Store(uintptr(unix.ENOMEM))
	send(t, client, text(&Route{}, "late"))
	assert.Equal(t, "late", await(t, texts))

	next.Store(uintptr(unix.EFAULT))
	send(t, client, text(&Route{}, "never"))
	require.ErrorIs(t, await(t, failure), unix.EFAULT)
}

func TestASpinningPollerReadsAgainAndAgainUntilItsTimeIsUp(t *testing.T) {
	server, client := ipv4.pair(t, Options{})
	reads := 0
	server.fast.recvmmsg = func(fd uintptr, messages []mmsghdr) (int, syscall.Errno) {
		reads++
		if reads == 100 { // no event could bring it so far
			send(t, client, text(&Route{}, "spun"))
		}
		return recvmmsg(fd, messages)
	}
	texts, _ := start(t, server)
	require.True(t, server.Claim())
	server.Poll(time.Minute)
	assert.Equal(t, "spun", <-texts)

	require.True(t, server.Claim())
	go func() {
		for server.phase.Load() != parked {
			time.Sleep(time.Millisecond)
		}
		server.Interrupt()
	}()
	server.Poll(time.Microsecond)
}
