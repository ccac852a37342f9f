package e2e_test

import (
	"net"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qclimb/qclimb"
	"github.com/qclimb/qclimb/internal/transport/udpio"
)

// hook is an Observer that runs a function in one of its methods, for the first connection to get there.
type hook struct {
	method string
	first  chan struct{} // holds one token
	run    func(*qclimb.Conn)
}

func newHook(method string, run func(*qclimb.Conn)) *hook {
	h := &hook{method, make(chan struct{}, 1), run}
	h.first <- struct{}{}
	return h
}

func (h *hook) Opened(c *qclimb.Conn)                 { h.call("Opened", c) }
func (h *hook) FlowEnded(int64)                       { h.call("FlowEnded", nil) }
func (h *hook) Closed(c *qclimb.Conn, _ qclimb.Stats) { h.call("Closed", c) }

func (h *hook) call(method string, c *qclimb.Conn) {
	if method != h.method {
		return
	}
	select {
	case <-h.first:
		h.run(c)
	default:
	}
}

func await[T any](t *testing.T, c <-chan T) (value T) {
	t.Helper()
	select {
	case value = <-c:
	case <-time.After(patience):
		require.FailNow(t, "the Observer did not get that far")
	}
	return value
}

// requireService makes a new connection to each listener, and uses it in both directions.
func requireService(t *testing.T, listeners ...net.Listener) {
	t.Helper()
	for _, l := range listeners {
		client, server := connect(t, qclimb.Config{}, l, l.Addr().String())
		transfer(t, client, server, 100_000)
		transfer(t, server, client, 100_000)
	}
}

func TestAnObserverThatBlocksStopsNoOtherConnection(t *testing.T) {
	for _, method := range []string{"Opened", "FlowEnded", "Closed"} {
		t.Run(method, func(t *testing.T) {
			blocked, proceed := make(chan struct{}), make(chan struct{})
			observer := newHook(method, func(*qclimb.Conn) {
				close(blocked)
				<-proceed
			})
			observed, other := listen(t, qclimb.Config{Observer: observer}, "127.0.0.1:0"), listen(t, qclimb.Config{}, "127.0.0.1:0")
			var calls sync.WaitGroup
			defer calls.Wait()
			defer close(proceed)

			_, server := connect(t, qclimb.Config{}, observed, observed.Addr().String())
			calls.Go(func() {
				_, err := server.Write([]byte("one flow"))
				assert.NoError(t, err)
				assert.NoError(t, server.Close())
			})
			await(t, blocked)
			requireService(t, observed, other)
		})
	}
}

func TestAnObserverMayUseTheConnectionInOpened(t *testing.T) {
	type view struct {
		remote net.Addr
		stats  qclimb.Stats
	}
	seen := make(chan view, 1)
	observer := newHook("Opened", func(c *qclimb.Conn) { seen <- view{c.RemoteAddr(), c.Stats()} })
	observed, other := listen(t, qclimb.Config{Observer: observer}, "127.0.0.1:0"), listen(t, qclimb.Config{}, "127.0.0.1:0")
	client, server := connect(t, qclimb.Config{}, observed, observed.Addr().String())

	got := await(t, seen)
	assert.Equal(t, client.LocalAddr(), got.remote)
	assert.Positive(t, got.stats.Window)
	transfer(t, client, server, 100_000)
	requireService(t, observed, other)
}

func TestCloseReleasesAReadThatWaitsForOpened(t *testing.T) {
	proceed := make(chan struct{})
	defer close(proceed)
	l := listen(t, qclimb.Config{Observer: newHook("Opened", func(*qclimb.Conn) { <-proceed })}, "127.0.0.1:0")
	_, server := connect(t, qclimb.Config{}, l, l.Addr().String())
	read := make(chan error, 1)
	go func() {
		_, err := server.Read(make([]byte, 1))
		read <- err
	}()
	require.NoError(t, server.Close())
	assert.ErrorIs(t, await(t, read), net.ErrClosed)
}

func TestAListenerResetsAllThatWaitThoughClosedBlocks(t *testing.T) {
	proceed := make(chan struct{})
	l := listen(t, qclimb.Config{Observer: newHook("Closed", func(*qclimb.Conn) { <-proceed })}, "127.0.0.1:0")
	var last net.Conn
	for range 3 {
		c, err := qclimb.Dial("udp", l.Addr().String())
		require.NoError(t, err)
		defer c.Close()
		require.NoError(t, c.SetDeadline(time.Now().Add(patience)))
		_, err = c.Write([]byte("x"))
		require.NoError(t, err)
		require.NoError(t, c.(*qclimb.Conn).WaitAcked(t.Context()))
		last = c
	}
	var closing sync.WaitGroup
	defer closing.Wait()
	defer close(proceed)
	closing.Go(func() { assert.NoError(t, l.Close()) })
	_, err := last.Read(make([]byte, 1))
	assert.ErrorIs(t, err, udpio.ErrReset)
}
