package protocol_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qclimb/qclimb/internal/transport/protocol"
	"github.com/qclimb/qclimb/internal/transport/protocol/stream"
)

// timed follows an end's flows as a driver would.
type timed struct {
	protocol.Stopwatch
	n     *network
	e     *end
	taken []protocol.Timing
}

func (w *timed) follow() {
	w.Follow(w.n.now, w.e.Stream)
	for t, found := w.Take(w.n.now, w.e.Stream); found; t, found = w.Take(w.n.now, w.e.Stream) {
		w.taken = append(w.taken, t)
	}
}

func (w *timed) write(size int) {
	w.e.unwritten += size
	w.n.write(w.e)
	w.follow()
}

func (w *timed) deliver() {
	w.n.until(time.Minute, func() bool {
		w.follow()
		return w.e.unwritten == 0 && w.e.acked() == w.e.Written()
	})
}

func TestAFlowIsTimedUntilItsLastAckAndTakenOnceTheNextBegins(t *testing.T) {
	aloneAndAsStream(t, gigabit, func(t *testing.T, n *network, p pair) {
		w, began := &timed{n: n, e: p.from}, n.now
		p.from.SetLabel("large")
		w.write(1_000_000)
		w.deliver()
		want := protocol.Timing{Size: 1_000_000, BeganAt: began, EndedAt: n.now, Label: "large", Waited: p.from.Waited(n.now), Delivered: true}
		n.run(time.Second)
		oldest, _ := w.Oldest(n.now, p.from.Stream)
		assert.Equal(t, want, oldest)
		assert.Empty(t, w.taken)

		p.from.SetLabel("small")
		began = n.now
		w.write(100)
		p.from.CloseWrite()
		w.deliver()
		assert.Equal(t, []protocol.Timing{want, {Size: 100, BeganAt: began, EndedAt: n.now, Label: "small", Delivered: true}}, w.taken)
	})
}

func TestFlowsThatOverlapAreTimedApart(t *testing.T) {
	aloneAndAsStream(t, gigabit, func(t *testing.T, n *network, p pair) {
		w := &timed{n: n, e: p.from}
		p.from.Declare(20_000, true)
		w.write(500_000)
		w.deliver()
		p.from.CloseWrite()
		w.follow()
		require.Len(t, w.taken, 2)
		assert.Equal(t, []int64{20_000, 480_000}, []int64{w.taken[0].Size, w.taken[1].Size})
		assert.Less(t, w.taken[0].EndedAt, w.taken[1].EndedAt)
	})
}

func TestAFlowThatIsCutShortHasFailed(t *testing.T) {
	aloneAndAsStream(t, gigabit, func(t *testing.T, n *network, p pair) {
		w := &timed{n: n, e: p.from}
		p.to.paused = true
		w.write(10_000_000)
		n.run(time.Second)
		p.from.Abort(protocol.ErrReset)
		w.follow()
		require.Len(t, w.taken, 1)
		assert.True(t, w.taken[0].Failed)
		assert.Equal(t, time.Second, w.taken[0].EndedAt-w.taken[0].BeganAt)
		assertMostly(t, stream.Reader, time.Second, w.taken[0].Waited)
	})
}

func TestAFlowThatBeganBeforeTheWatchIsNotTimed(t *testing.T) {
	aloneAndAsStream(t, gigabit, func(t *testing.T, n *network, p pair) {
		n.send(p.from, p.to, 1000, time.Second)
		w := &timed{n: n, e: p.from}
		p.from.CloseWrite()
		w.deliver()
		assert.Empty(t, w.taken)
	})
}
