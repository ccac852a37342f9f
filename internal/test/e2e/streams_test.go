package e2e_test

import (
	"context"
	"io"
	"net"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qclimb/qclimb"
	"github.com/qclimb/qclimb/internal/transport/substream"
	"github.com/qclimb/qclimb/internal/transport/udpio"
)

// multiplexed is a listener, and a dialler of streams to it.
type multiplexed struct {
	t        *testing.T
	listener *qclimb.Listener
	dialer   *qclimb.Dialer
}

func newMultiplexed(t *testing.T, config qclimb.ListenConfig) multiplexed {
	l, err := config.Listen(t.Context(), "tcp", "127.0.0.1:0")
	require.NoError(t, err)
	t.Cleanup(func() { _ = l.Close() })
	return multiplexed{t, l.(*qclimb.Listener), &qclimb.Dialer{Multiplex: true, Config: config.Config, Timeout: patience}}
}

func (m multiplexed) own(c net.Conn, err error) *qclimb.Conn {
	m.t.Helper()
	require.NoError(m.t, err)
	require.NoError(m.t, c.SetDeadline(time.Now().Add(patience)))
	m.t.Cleanup(func() { _ = c.(*qclimb.Conn).Abort() })
	return c.(*qclimb.Conn)
}

func (m multiplexed) dial() *qclimb.Conn {
	m.t.Helper()
	return m.own(m.dialer.Dial("tcp", m.listener.Addr().String()))
}

func (m multiplexed) pair() (client, server *qclimb.Conn) {
	m.t.Helper()
	return m.dial(), m.own(m.listener.Accept())
}

func TestDialsShareOneConnection(t *testing.T) {
	m := newMultiplexed(t, qclimb.ListenConfig{})
	const count = 200
	locals := make(chan string, count)
	var dials sync.WaitGroup
	for range count {
		dials.Go(func() { locals <- m.dial().LocalAddr().String() })
	}
	dials.Wait()
	for range count {
		server := m.own(m.listener.Accept())
		assert.Equal(t, <-locals, server.RemoteAddr().String())
		assert.True(t, server.Stats().Multiplexed)
	}
	assert.Equal(t, count, m.listener.Stats().ConnsOpen)

	other := multiplexed{t, m.listener, &qclimb.Dialer{Multiplex: true}}
	assert.NotEqual(t, m.dial().LocalAddr(), other.dial().LocalAddr(), "another Dialer may have other settings")
}

func TestAServerMaySpeakFirstOnAStream(t *testing.T) {
	m := newMultiplexed(t, qclimb.ListenConfig{})
	for range 3 {
		client, server := m.pair()
		transfer(t, server, client, 100)
	}
}

func TestManyStreamsCarryTheirOwnBytes(t *testing.T) {
	onBothPaths(t, func(t *testing.T) {
		m := newMultiplexed(t, qclimb.ListenConfig{Config: qclimb.Config{MTU: 1500}})
		var all sync.WaitGroup
		for i := range 24 {
			client, server := m.pair()
			all.Go(func() {
				for size := 1 + i; size < 2<<20; size *= 11 {
					transfer(t, client, server, size)
					transfer(t, server, client, size+1)
				}
				require.NoError(t, client.Close())
				_, err := server.Read(make([]byte, 1))
				assert.ErrorIs(t, err, io.EOF)
			})
		}
		all.Wait()
	})
}

func TestStreamsCountTowardsMaxConns(t *testing.T) {
	m := newMultiplexed(t, qclimb.ListenConfig{MaxConns: 2})
	first, firstServer := m.pair()
	m.pair()

	refused := m.dial()
	_, err := refused.Write([]byte("request"))
	require.NoError(t, err)
	require.ErrorIs(t, refused.WaitAcked(t.Context()), udpio.ErrRefused)
	_, err = refused.Read(make([]byte, 1))
	require.ErrorIs(t, err, udpio.ErrRefused)
	require.ErrorIs(t, refused.Close(), udpio.ErrRefused, "its bytes were not delivered")

	// An aborted stream keeps its place while its handler may still be at work.
	require.NoError(t, first.Abort())
	_, err = firstServer.Read(make([]byte, 1))
	require.ErrorIs(t, err, udpio.ErrReset)
	_, err = m.dial().Read(make([]byte, 1))
	require.ErrorIs(t, err, udpio.ErrRefused)

	require.NoError(t, firstServer.Close())
	client, server := m.pair()
	transfer(t, client, server, 10)
}

func TestDialsOfStreamsWaitForAccept(t *testing.T) {
	m := newMultiplexed(t, qclimb.ListenConfig{Backlog: 2})
	require.NoError(t, m.dial().Abort(), "which frees no place")
	m.dial()
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
	defer cancel()
	_, err := m.dialer.DialContext(ctx, "tcp", m.listener.Addr().String())
	require.ErrorIs(t, err, context.DeadlineExceeded)

	wait := background(t, func() error { m.dial(); return nil })
	m.own(m.listener.Accept())
	wait()
}

func TestAClosedListenerKeepsItsStreamsAndTakesNoMore(t *testing.T) {
	m := newMultiplexed(t, qclimb.ListenConfig{})
	client, server := m.pair()
	require.NoError(t, m.listener.Close())
	transfer(t, server, client, 100_000) // behind the news that it has closed
	_, err := m.dialer.Dial("tcp", m.listener.Addr().String())
	require.ErrorIs(t, err, udpio.ErrRefused)
	transfer(t, client, server, 100_000)
}

func TestSubstreamsGoToTheirParentsPeer(t *testing.T) {
	m := newMultiplexed(t, qclimb.ListenConfig{MaxConns: 1})
	client, server := m.pair()
	_, err := m.own(substream.Open(client), nil).Read(make([]byte, 1))
	require.ErrorIs(t, err, udpio.ErrRefused, "nobody serves them yet")
	require.NoError(t, m.listener.Close())

	for _, ends := range [][2]net.Conn{{client, server}, {server, client}} {
		arrived := make(chan net.Conn, 1)
		require.True(t, substream.Serve(ends[1], func(c net.Conn) { arrived <- c }))
		near := m.own(substream.Open(ends[0]), nil)
		transfer(t, near, m.own(<-arrived, nil), 300_000)
	}

	plain, _ := pair(t, qclimb.Config{})
	assert.Nil(t, substream.Open(plain))
	assert.False(t, substream.Serve(plain, nil))
}
