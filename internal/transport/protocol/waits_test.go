package protocol_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qclimb/qclimb/internal/lab/fabric"
	"github.com/qclimb/qclimb/internal/transport/protocol/host"
	"github.com/qclimb/qclimb/internal/transport/protocol/stream"
	"github.com/qclimb/qclimb/priority"
)

// waitsSeen is a stream's waits after the latest round of sending.
type waitsSeen struct {
	at     time.Duration
	waited stream.Waited
	cause  stream.Cause
}

// checkWaits is the invariant: bytes that stay behind have a cause, a stream that owes nothing has none, and time goes to that cause alone.
func (n *network) checkWaits(carrier *end) {
	ends := carrier.streams
	if !carrier.Multiplexed() {
		ends = []*end{carrier}
	}
	for _, e := range ends {
		want, got := e.waits.waited, waitsSeen{n.now, e.Waited(n.now), e.Waiting()}
		if e.waits.cause != stream.Flowing {
			want[e.waits.cause-1] += n.now - e.waits.at
		}
		_, stopped := e.Delivered(e.Written() + 1)
		unsent, unacked := e.Owes()
		switch over := e.Ended() || stopped != nil; {
		case got.waited != want:
			require.FailNow(n.t, "time went to the wrong cause", "%+v, after %+v", got, e.waits)
		case got.cause == stream.Flowing && unsent && !over:
			require.FailNow(n.t, "bytes wait with no cause")
		case got.cause != stream.Flowing && (over || !unacked):
			require.FailNow(n.t, "a stream waits with nothing to send", "%v", got.cause)
		}
		e.waits = got
	}
}

// aloneAndAsStream runs a test on a connection, and on a stream of a multiplexed one.
func aloneAndAsStream(t *testing.T, port fabric.PortConfig, test func(t *testing.T, n *network, p pair)) {
	t.Run("alone", func(t *testing.T) {
		n := newNetwork(t, port, priority.Policy{})
		from, to := n.connect()
		test(t, n, pair{from, to})
	})
	t.Run("stream", func(t *testing.T) {
		n := newNetwork(t, port, priority.Policy{})
		p := n.stream(n.connectStreams())
		n.run(time.Second)
		test(t, n, p)
	})
}

func assertMostly(t *testing.T, cause stream.Cause, of time.Duration, waited stream.Waited) {
	t.Helper()
	assert.InEpsilon(t, of, waited.For(cause), 0.15, "%v in %v", of, waited)
}

func TestSmallCallsNeverWait(t *testing.T) {
	aloneAndAsStream(t, gigabit, func(t *testing.T, n *network, p pair) {
		for range 10 {
			n.send(p.from, p.to, 2000, time.Second)
			n.send(p.to, p.from, 2000, time.Second)
		}
		assert.Zero(t, p.from.Waited(n.now))
		assert.Zero(t, p.to.Waited(n.now))
	})
}

func TestALoneFlowWaitsForItsWindow(t *testing.T) {
	aloneAndAsStream(t, plain(plainRate), func(t *testing.T, n *network, p pair) {
		took := n.send(p.from, p.to, 4_000_000, time.Second)
		waited := p.from.Waited(n.now)
		assertMostly(t, stream.Window, took, waited)
		n.run(time.Second)
		assert.Equal(t, waited, p.from.Waited(n.now), "an idle stream does not wait")
	})
}

func TestAWriterWaitsForAReaderThatHasPaused(t *testing.T) {
	aloneAndAsStream(t, gigabit, func(t *testing.T, n *network, p pair) {
		p.to.paused, p.from.unwritten = true, 10_000_000
		n.run(time.Second)
		want := p.from.Waited(n.now)
		assertMostly(t, stream.Reader, time.Second, want)
		n.run(time.Second)
		assert.Equal(t, stream.Waited{stream.Reader - 1: time.Second}, p.from.Waited(n.now).Less(want))
	})
}

func TestBytesWaitForAFullSocket(t *testing.T) {
	for name, size := range map[string]int{"all are in it": 100, "more are behind": 100_000} {
		t.Run(name, func(t *testing.T) {
			aloneAndAsStream(t, gigabit, func(t *testing.T, n *network, p pair) {
				p.from.connection().full, p.from.unwritten = true, size
				n.run(20 * ms)
				p.from.connection().full = false
				n.until(time.Second, func() bool { return p.to.read == size })
				assert.Equal(t, 20*ms, p.from.Waited(n.now).For(stream.Socket))
			})
		})
	}
}

func TestALargeFlowWaitsForTheHostThatItShares(t *testing.T) {
	for _, cause := range []stream.Cause{stream.Credit, stream.Turn} {
		t.Run(cause.String(), func(t *testing.T) {
			n, shared := newNetwork(t, plain(plainRate), priority.Policy{}), new(host.Link)
			connect := func() pair {
				if cause == stream.Turn {
					return n.connectAt(placement{clientHost: shared, serverHost: new(host.Link)})
				}
				return n.connectAt(placement{clientHost: new(host.Link), serverHost: shared})
			}
			large, small := connect(), connect()
			large.from.unwritten = 20_000_000
			took := n.send(small.from, small.to, 3_000_000, time.Second)
			assertMostly(t, cause, took, large.from.Waited(n.now))
			assert.Greater(t, small.from.Waited(n.now).For(stream.Window), took*2/3)
		})
	}
}

func TestALargeStreamWaitsForASmallerOne(t *testing.T) {
	n := newNetwork(t, plain(plainRate), priority.Policy{})
	l := n.connectStreams()
	large, small := n.stream(l), n.stream(l)
	large.from.unwritten = 20_000_000
	took := n.send(small.from, small.to, 3_000_000, time.Second)
	assertMostly(t, stream.Turn, took, large.from.Waited(n.now))
	assertMostly(t, stream.Window, took, small.from.Waited(n.now))
}
