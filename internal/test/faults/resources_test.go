//go:build linux

package faults

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"runtime"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/qclimb/qclimb"
	"github.com/qclimb/qclimb/internal/test/testenv"
	"github.com/qclimb/qclimb/predict"
)

func liveHeap() int {
	runtime.GC()
	runtime.GC() // a pool takes two collections to empty
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return int(stats.HeapAlloc)
}

func descriptors(t *testing.T) int {
	t.Helper()
	entries, err := os.ReadDir("/proc/self/fd")
	require.NoError(t, err)
	return len(entries)
}

func TestAStalledReaderBlocksOnlyItsOwnWriter(t *testing.T) {
	inBothRoles(t, func(t *testing.T, s stack, subject role) {
		s.Buffer = 128 << 10
		if s.Transport != kernelTCP { // TCP_USER_TIMEOUT would take a shut window for a dead peer
			s.PeerTimeout = shortTimeout
		}
		l := s.listen(t, serverAddress)
		writer, reader := subject.pick(s.connect(t, l))
		from, to := subject.pick(s.connect(t, l))
		exchange(t, from, to)
		before := liveHeap()

		size := fill(t, writer, s.Buffer)
		startTransfer(t, from, to).finish(t)
		require.NoError(t, send(reader, 100))
		require.NoError(t, receive(writer, 100), "the other direction")
		time.Sleep(shortTimeout + time.Second)
		// A keep-alive borrows a large read buffer for a moment.
		eventually(t, "little more than the two buffers is held", func() bool { return liveHeap()-before < 4*s.Buffer })

		require.NoError(t, writer.CloseWrite())
		requireWholeStream(t, reader, size)
	})
}

// A batch is many connections that end in the same way.
type batch struct {
	stack
	listener net.Listener
	size     int
}

// open returns the clients and then the servers, which the caller closes.
func (b batch) open(t *testing.T) []stream {
	t.Helper()
	ends := make([]stream, 2*b.size)
	// A silent stream waits a moment before its listener is told, so several are dialled before any is accepted.
	const ahead = 25
	var err error
	for i := range b.size + ahead {
		if i < b.size {
			ends[i], err = b.tryDial(t.Context(), b.listener.Addr().String())
			require.NoError(t, err)
		}
		if i >= ahead {
			ends[b.size+i-ahead], err = tryAccept(b.listener)
			require.NoError(t, err)
		}
	}
	return ends
}

// each opens the connections, and then ends them all at once.
func (b batch) each(t *testing.T, end func(client, server stream) error) {
	t.Helper()
	ends := b.open(t)
	defer closeAll(ends)
	require.NoError(t, concurrently(b.size, func(i int) error { return end(ends[i], ends[b.size+i]) }))
}

// endsWith returns nil if a stream ends with want, for which nil means EOF.
func endsWith(c stream, want error) error {
	if _, err := drain(c); !errors.Is(err, want) {
		return fmt.Errorf("the stream ended with %v, not %v", err, want) //nolint:errorlint // either may be nil
	}
	return nil
}

const (
	message    = 3000 // bytes
	silentPort = "7004"
)

func (b batch) closedBy(t *testing.T, first role) {
	b.each(t, func(client, server stream) error {
		closer, other := first.pick(client, server)
		return errors.Join(send(closer, message), closer.Close(), endsWith(other, nil), other.Close())
	})
}

func (b batch) halfClosed(t *testing.T) {
	b.each(t, func(client, server stream) error {
		return errors.Join(client.CloseWrite(), endsWith(server, nil), send(server, message), server.CloseWrite(), endsWith(client, nil))
	})
}

func (b batch) closedUnread(t *testing.T) {
	b.each(t, func(client, server stream) error {
		return errors.Join(send(client, message), send(server, message), receive(server, 1), receive(client, 1))
	})
}

func (b batch) timedOut(t *testing.T) {
	ends := b.open(t)
	firewall(t, blackout)
	for i := 0; i < len(ends); i += 10 {
		require.NoError(t, send(ends[i], message))
	}
	for _, c := range ends {
		require.NoError(t, endsWith(c, syscall.ETIMEDOUT))
		_ = c.Close() // it reports the bytes that were never delivered
	}
	firewall(t)
}

func (b batch) neverAccepted(t *testing.T) {
	l, err := b.tryListen("127.0.0.1:7002")
	require.NoError(t, err)
	defer l.Close()
	clients := make([]stream, b.size)
	defer closeAll(clients)
	for i := range clients {
		clients[i], err = b.tryDial(t.Context(), l.Addr().String())
		require.NoError(t, err)
		require.NoError(t, send(clients[i], 1))
	}
	b.awaitStreams(t, l, b.size)
	require.NoError(t, l.Close())
	require.NoError(t, concurrently(b.size, func(i int) error { return endsWith(clients[i], syscall.ECONNRESET) }))
}

func (b batch) refused(t *testing.T) {
	for range b.size {
		_, err := b.tryDial(t.Context(), "127.0.0.1:7003")
		require.ErrorIs(t, err, syscall.ECONNREFUSED)
	}
}

func (b batch) cancelled(t *testing.T) {
	var sockets atomic.Int64
	b.onSocket = &socketHook{func(syscall.RawConn) error { sockets.Add(1); return nil }}
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	dialling := background(func() error {
		return concurrently(b.size, func(int) error {
			if _, err := b.tryDial(ctx, "127.0.0.1:"+silentPort); !errors.Is(err, context.Canceled) {
				return fmt.Errorf("the dial ended with %v", err) //nolint:errorlint // it may be nil
			}
			return nil
		})
	})
	want := int64(b.size)
	if b.Transport.multiplexed() {
		want = 1 // the others wait for that dial
	}
	eventually(t, "every dial has its socket", func() bool { return sockets.Load() >= want })
	cancel()
	require.NoError(t, dialling())
}

func TestNothingIsLeftOfConnectionsHoweverTheyEnded(t *testing.T) {
	onEach(t, func(t *testing.T, s stack) {
		s.predictor = predict.New(nil) // the default one keeps a sample of flows, which grows with the time that the test takes
		size, rounds := s.many(scaled(125, 5)), scaled(10, 4)
		firewall(t, arriving("th dport "+silentPort, "drop"))
		b := batch{s, s.listen(t, serverAddress), size}
		s.PeerTimeout = 2 * shortTimeout
		doomed := batch{s, s.listen(t, "127.0.0.1:7001"), rounds * size} // all at once, so as to wait only once
		endings := []func(*testing.T){
			func(t *testing.T) { b.closedBy(t, dialler) },
			func(t *testing.T) { b.closedBy(t, acceptor) },
			b.halfClosed, b.closedUnread, b.neverAccepted, b.refused, b.cancelled,
		}
		total := rounds*len(endings)*size + doomed.size

		// The runtime keeps the records of as many goroutines as it ever had.
		b.halfClosed(t)
		_ = concurrently(total, func(int) error { return nil })
		goroutines, files, heap := goleak.IgnoreCurrent(), descriptors(t), liveHeap()
		for range rounds {
			for _, end := range endings {
				end(t)
			}
		}
		doomed.timedOut(t)

		// The listeners are still open, and remember the IDs of ended connections for a while.
		allowance := 64 // bytes for each connection; those of any one ending would hold more
		if s.Transport.encrypted() {
			allowance = 192 // there are fewer to outweigh the runtime's own growth, and each would hold more
		}
		require.EventuallyWithT(t, func(c *assert.CollectT) {
			for _, l := range []net.Listener{b.listener, doomed.listener} {
				if l, ok := l.(*qclimb.Listener); ok {
					assert.Zero(c, l.Stats().ConnsOpen)
					assert.Zero(c, l.Stats().BufferedBytes)
				}
			}
			if !testenv.Slow() { // too few connections then to outweigh the runtime's own growth
				assert.Less(c, liveHeap()-heap, allowance*total)
			}
		}, patience, 100*time.Millisecond)
		t.Logf("the heap grew by %d bytes over %d connections", liveHeap()-heap, total)
		eventually(t, "all descriptors are closed", func() bool { return descriptors(t) <= files })
		goleak.VerifyNone(t, goroutines)
	})
}
