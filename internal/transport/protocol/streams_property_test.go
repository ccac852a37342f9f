package protocol_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/qclimb/qclimb/internal/transport/protocol"
	"github.com/qclimb/qclimb/internal/transport/protocol/mux"
)

// Each stream keeps a connection's promises, whatever becomes of the others, and the connection ends by itself after the last.
func TestPropertiesOfStreams(t *testing.T) {
	for seed := *firstSeed; seed < *firstSeed+*seeds; seed++ {
		t.Run(fmt.Sprint(seed), func(t *testing.T) { checkStreams(t, seed) })
	}
}

func checkStreams(t *testing.T, seed uint64) {
	random := rand.New(rand.NewPCG(seed, 1))
	n := randomNetwork(t, random)
	n.checksWaits = true
	n.multiplex(pick(random, 1, 3, 1024))
	n.faults(randomFaults(n, random))
	l := n.dial()
	n.until(time.Minute, func() bool { return l.server.Conn != nil || l.client.done() })
	require.NoError(t, l.client.err())
	sealSometimes(n, seed)
	n.settings.Streams = 0
	addNeighbours(n, random)

	scheduled := random.IntN(3) == 0
	deadlines := scheduled && random.IntN(2) == 0
	if scheduled {
		addSchedulers(n, random, []*end{l.client, l.server})
	}
	l.server.refuses = func() bool { return random.IntN(12) == 0 }
	var pairs []pair
	fatal, retired := false, false
	for range 1 + random.IntN(40) {
		ends := presentEnds(pairs)
		switch choice := random.IntN(100); {
		case choice < 25 || len(ends) == 0:
			pairs = openRandomStream(n, random, pairs)
		case choice < 26:
			retired = true
			l.server.Retire(n.now)
		case scheduled && choice < 50:
			scheduleRandomFlow(n, random, pick(random, ends...), deadlines)
		default:
			fatal = act(n, random, pick(random, ends...)) || fatal
		}
		n.run(pick(random, 0, 0, 50*us, ms, 20*ms, 300*ms))
	}

	n.until(time.Hour, func() bool { return allKnown(pairs) })
	n.finish(presentEnds(pairs))
	n.until(protocol.Linger+mux.IdleFor+time.Minute, func() bool {
		for _, e := range presentEnds(pairs) { // one that was aborted may arrive late
			n.close(e)
		}
		return l.client.done() && l.server.done()
	})
	n.checkNothingIsLeft()
	if n.settings.Memory != nil && len(n.links) == 1 {
		require.Zero(t, n.settings.Memory.Used())
	}
	if !fatal && !retired { // a listener that is closing waits only briefly for the peer to hear of an Abort
		require.NoError(t, l.client.err())
	}
	for _, p := range pairs {
		checkStream(t, p, fatal || l.client.err() != nil, deadlines)
	}
}

func checkStream(t *testing.T, p pair, fatal, deadlines bool) {
	if p.to.Conn != nil {
		checkDelivery(t, []*end{p.from, p.to}, fatal, deadlines)
		return
	}
	require.Zero(t, p.from.acked(), "bytes were acknowledged that nobody has")
	if p.from.Written() > 0 {
		require.Error(t, p.from.closeError())
	}
	if p.to.refused && !fatal && !p.from.aborted && !errors.Is(p.from.err(), protocol.ErrTerminated) && p.from.Written() > 0 {
		require.ErrorIs(t, p.from.err(), protocol.ErrRefused)
	}
}

func openRandomStream(n *network, random *rand.Rand, pairs []pair) []pair {
	var parent *end
	if ends := presentEnds(pairs); len(ends) > 0 && random.IntN(4) == 0 {
		parent = pick(random, ends...)
	}
	p, err := n.openStream(n.links[0], parent)
	if err != nil {
		return pairs
	}
	p.from.unwritten = random.IntN(pick(random, 1, 100, 3000, 100_000))
	for _, e := range []*end{p.from, p.to} {
		e.loan = make([]byte, pick(random, 0, 1, 2000, 100_000))
	}
	return append(pairs, p)
}

func presentEnds(pairs []pair) (ends []*end) {
	for _, p := range pairs {
		ends = append(ends, p.from)
		if p.to.Conn != nil {
			ends = append(ends, p.to)
		}
	}
	return ends
}

// allKnown reports whether every stream has reached its peer, or never will.
func allKnown(pairs []pair) bool {
	for _, p := range pairs {
		if p.to.Conn == nil && !p.from.done() {
			return false
		}
	}
	return true
}
