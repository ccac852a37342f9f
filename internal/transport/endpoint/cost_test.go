package endpoint_test

import (
	"runtime"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qclimb/qclimb/internal/transport/wire"
)

// crowd connects so many clients to a server that echoes, and returns a function that has them all ping at once.
func crowd(t *testing.T, n *network, l listener, conns int) (pingAll func()) {
	var callers []end
	for clients := n.newMachine(); len(callers) < conns; {
		caller, called := clients.connect(l)
		go echo(called)
		callers = append(callers, caller)
	}
	settle()
	return func() {
		var calls sync.WaitGroup
		for _, caller := range callers {
			calls.Go(func() { ping(t, caller) })
		}
		calls.Wait()
	}
}

func TestRepliesOnManyConnectionsShareSystemCallsAndWaitForNoTimer(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1)) // or a reader may answer before the next is woken
	simulate(t, 1, func(t *testing.T, n *network) {
		const conns, rounds = 64, 10
		l := n.newMachine().listen()
		pingAll := crowd(t, n, l, conns)
		l.socket.set(func() { l.socket.sends = 0 })
		began := time.Now()
		for range rounds {
			pingAll()
		}
		assert.Equal(t, rounds*pathRTT, time.Since(began))
		l.socket.set(func() { assert.Less(t, l.socket.sends, conns*rounds/4) })
	})
}

func TestRepliesThatAFullSocketRefusesTogetherAreSentOnce(t *testing.T) {
	simulate(t, 1, func(t *testing.T, n *network) {
		const conns = 64
		server := n.newMachine()
		server.sendBuffer, server.noSpares, server.uplink.rate = 1<<10, true, 1e9
		l := server.listen()
		pingAll := crowd(t, n, l, conns)
		l.socket.takeSent()
		pingAll()
		assert.Len(t, slices.DeleteFunc(kinds(l.socket.takeSent()), func(k wire.Kind) bool { return k != wire.Data }), conns)
		l.socket.set(func() { assert.Positive(t, l.socket.refusals) })
	})
}

func TestEachShardServesTheConnectionsThatAreSteeredToIt(t *testing.T) {
	simulate(t, 1, func(t *testing.T, n *network) {
		server := n.newMachine()
		server.shards = 4
		l := server.listen()
		crowd(t, n, l, 64)()
		for _, s := range append(l.socket.siblings, l.socket) {
			replies := 0
			for _, p := range s.takeSent() {
				if p.kind == wire.Data {
					assert.Equal(t, s, l.socket.steer(datagram{data: (&wire.Packet{ID: p.id}).Append(nil)}))
					replies++
				}
			}
			assert.Positive(t, replies)
		}
	})
}

func TestAWriterThatKeepsComingBackReadsItsOwnAcks(t *testing.T) {
	simulate(t, 1, func(t *testing.T, n *network) {
		writer, reader := n.newMachine().connect(n.newMachine().listen())
		go discard(reader)
		handovers := func(gap time.Duration) (count int) {
			for i := range 400 {
				if i == 200 {
					writer.socket.set(func() { writer.socket.watches = 0 })
				}
				write(t, writer, 32<<10)
				time.Sleep(gap)
			}
			writer.socket.set(func() { count = writer.socket.watches })
			return count
		}
		assert.Zero(t, handovers(2*pathRTT))
		assert.GreaterOrEqual(t, handovers(10*pathRTT), 200)
		write(t, writer, 32<<10)
		require.NoError(t, writer.WaitAcked(t.Context()))
	})
}

func TestCallsSpinOnlyWhileFewConnectionsAreInUse(t *testing.T) {
	simulate(t, 1, func(t *testing.T, n *network) {
		const conns, rounds = 32, 10
		l, clients := n.newMachine().listen(), n.newMachine()
		clients.config.Spin = 100 * time.Microsecond
		var callers []end
		for range conns {
			caller, called := clients.connect(l)
			go echo(called)
			callers = append(callers, caller)
		}
		spins := func(turns []end) (count int) {
			callers[0].socket.set(func() { callers[0].socket.spins = 0 })
			for range rounds {
				for _, caller := range turns {
					ping(t, caller)
				}
			}
			callers[0].socket.set(func() { count = callers[0].socket.spins })
			return count
		}
		assert.Zero(t, spins(callers))
		assert.Equal(t, rounds-1, spins(callers[:1]))
	})
}
