package udpio

import (
	"testing"
	"time"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/qclimb/qclimb/internal/test/testenv"
)

const unread = 5 * time.Millisecond

// readLate returns a function that leaves a train unread in the server's socket for a while, and
// returns its Waited.
func readLate(t *testing.T, server, client *Socket) func(Outgoing) time.Duration {
	var got []time.Duration
	require.NoError(t, server.Start(handlerFunc(func(batch []Incoming) {
		for _, in := range batch {
			got = append(got, in.Waited)
		}
	}), func(err error) { t.Error(err) }))
	return func(train Outgoing) time.Duration {
		got = nil
		before := time.Now()
		send(t, client, train)
		awaitEvent(t, server, unix.POLLIN)
		time.Sleep(unread)
		require.True(t, server.Claim())
		server.PollOnce()
		require.NotEmpty(t, got)
		assert.LessOrEqual(t, got[0], time.Since(before)+clockStep)
		return got[0]
	}
}

// requireStamps tries more than once, because the kernel turns stamping on in the background.
func requireStamps(t *testing.T, read func(Outgoing) time.Duration, train Outgoing) {
	t.Helper()
	for range 2000 {
		if read(train) >= unread-clockStep {
			return
		}
	}
	require.FailNow(t, "no train showed its wait")
}

func TestWaitedIsTheTimeInTheSocket(t *testing.T) {
	testenv.NeedSocketOption(t, testenv.ArrivalTimes)
	inEachFamily(t, func(t *testing.T, f family) {
		server, client := f.pair(t, Options{})
		read := readLate(t, server, client)
		requireStamps(t, read, text(&Route{}, "alone"))
		if server.Features().GRO {
			requireStamps(t, read, Outgoing{Route: &Route{}, Data: pattern(3000), Segment: 1000})
		}
	})
}

func TestWaitedIsUnknownAcrossAStepOfTheClock(t *testing.T) {
	testenv.NeedSocketOption(t, testenv.ArrivalTimes)
	server, client := ipv4.pair(t, Options{})
	read, train := readLate(t, server, client), text(&Route{}, "x")
	for _, step := range []time.Duration{time.Second, -time.Second} {
		requireStamps(t, read, train)
		server.fast.wallOffset.Add(-int64(step))
		assert.Zero(t, read(train))
	}
	requireStamps(t, read, train)
}

func TestAStepIsRememberedUntilTheSocketIsEmpty(t *testing.T) {
	var f fastState
	f.wallOffset.Store(int64(wallOffset(time.Now()) - time.Second))
	assert.Zero(t, f.readTime(false))
	assert.Zero(t, f.readTime(true))
}

func TestWaitedIsNeverNegative(t *testing.T) {
	stamp := unix.Timespec{Sec: 1000, Nsec: 900}
	data := unsafe.Slice((*byte)(unsafe.Pointer(&stamp)), unsafe.Sizeof(stamp))
	assert.Equal(t, time.Second-800, waited(data, time.Unix(1001, 100)))
	assert.Zero(t, waited(data, time.Unix(1000, 100)))
	assert.Zero(t, waited(data[:4], time.Unix(1001, 100)))
}

func TestWaitedIsUnknownOnThePortablePath(t *testing.T) {
	server, client := ipv4.pair(t, Options{Portable: true})
	send(t, client, text(&Route{}, "x"))
	assert.Zero(t, await(t, record(t, server).datagrams).Waited)
}
