package protocol_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qclimb/qclimb/internal/lab/fabric"
	"github.com/qclimb/qclimb/internal/transport/protocol"
	"github.com/qclimb/qclimb/internal/transport/protocol/host"
	"github.com/qclimb/qclimb/internal/transport/wire"
	"github.com/qclimb/qclimb/priority"
)

func TestAnIdleConnectionStaysOpenAndCostsLittle(t *testing.T) {
	n := newNetwork(t, gigabit, priority.Policy{})
	client, server := n.connect()
	n.send(client, server, 1<<20, time.Second)
	n.run(time.Second)
	before := client.Stats().PacketsSent + server.Stats().PacketsSent
	n.run(time.Hour)
	assert.InDelta(t, 2*3600/15, client.Stats().PacketsSent+server.Stats().PacketsSent-before, 2, "a probe and an Ack every 15 s")
	assert.Zero(t, client.Held()+server.Held())
	n.send(server, client, 100, ms)
}

func TestADeadPeerIsNoticedOnBothSidesInThePeerTimeout(t *testing.T) {
	for _, timeout := range []time.Duration{100 * ms, 30 * time.Second, time.Hour} {
		for _, unsent := range []int{0, eightMB} {
			n := newNetwork(t, gigabit, priority.Policy{})
			n.settings.PeerTimeout = timeout
			client, server := n.connect()
			client.unwritten = unsent
			n.faults(fabric.Faults{Down: true})
			n.run(timeout - 10*ms)
			require.False(t, client.done() || server.done())
			n.run(10 * ms)
			require.ErrorIs(t, client.readErr, protocol.ErrTimedOut)
			require.ErrorIs(t, server.readErr, protocol.ErrTimedOut)
		}
	}
}

func TestAPartitionIsSurvived(t *testing.T) {
	for _, length := range []time.Duration{15 * ms, 300 * ms, 3 * time.Second, 25 * time.Second} {
		t.Run(length.String(), func(t *testing.T) {
			n := newNetwork(t, gigabit, priority.Policy{})
			client, server := n.connect()
			client.unwritten, server.unwritten = eightMB, eightMB
			n.run(10 * ms)
			n.faults(fabric.Faults{Down: true})
			before := client.Stats().PacketsSent
			n.run(length)
			assert.Less(t, client.Stats().PacketsSent-before, uint64(60+10*length/time.Second), "it backs off")
			n.faults(fabric.Faults{})
			n.until(min(4*length, time.Second)+150*ms, func() bool { return server.read == eightMB && client.read == eightMB })
		})
	}
}

func TestAStalledReaderHoldsOnlyItsWindowAndLostUpdatesDoNotDeadlock(t *testing.T) {
	n := newNetwork(t, gigabit, priority.Policy{})
	n.settings.SendBuffer, n.settings.ReceiveBuffer = 1<<20, 1<<20
	client, server := n.connect()
	otherClient, otherServer := n.connect()
	server.paused, client.unwritten = true, eightMB
	n.run(5 * time.Minute)
	assert.InDelta(t, 2<<20, client.written, 256<<10)
	assert.LessOrEqual(t, server.Held(), 1<<20)
	n.send(otherClient, otherServer, eightMB, 80*ms)

	n.down.SetFaults(fabric.Faults{Down: true})
	server.paused = false
	n.run(us)
	require.Equal(t, 1<<20, server.read)
	n.down.SetFaults(fabric.Faults{})
	n.until(time.Second, func() bool { return server.read == eightMB })
	assert.Zero(t, client.Stats().Retransmissions)
}

func TestAWindowThatShrinksLosesNothingAndDoesNotSpin(t *testing.T) {
	n := newNetwork(t, fabric.PortConfig{Rate: 1e9, Delay: 500 * us}, priority.Policy{})
	client, server := n.connect()
	server.paused, client.unwritten = true, eightMB
	n.run(15 * ms)
	server.squeeze(true)
	held := server.Held()
	n.run(time.Second)
	before := client.Stats().PacketsSent
	n.run(time.Minute)
	assert.Equal(t, held, server.Held())
	assert.LessOrEqual(t, client.Stats().PacketsSent-before, uint64(121))

	server.paused = false
	n.until(2*time.Second, func() bool { return server.read == eightMB })
}

// starve keeps the port towards the server busy at a level, above its marking threshold, until done or for a time.
func (n *network) starve(level int, limit time.Duration, done func() bool) {
	for stop := n.now + limit; n.now < stop && !done(); n.run(5 * ms) {
		n.crossTraffic(level, max(60_000-n.up.Queued(), 0)/1500+1)
	}
}

var slowPort = fabric.PortConfig{Rate: 10e6, Delay: 50 * us, Buffer: 350_000, MarkAbove: 30_000}

func TestAStarvedFlowIsNotTakenForDead(t *testing.T) {
	n := newNetwork(t, slowPort, priority.Policy{})
	client, server := n.connect()
	client.unwritten = 2 << 20
	n.run(50 * ms)
	n.starve(1, 100*ms, client.done)
	read := server.read
	n.starve(1, 15*time.Second, client.done)
	assert.Equal(t, read, server.read, "strict priority holds")
	assert.Zero(t, client.Stats().Retransmissions)

	n.starve(1, 45*time.Second, client.done)
	require.NoError(t, client.err())
	n.until(3*time.Second, func() bool { return server.read == 2<<20 })
}

func TestWithoutECNAStarvedFlowMovesAsideAndLives(t *testing.T) {
	port := slowPort
	port.MarkAbove = 0
	n := newNetwork(t, port, priority.Policy{})
	client, server := n.connect()
	n.crossTraffic(1, 40)
	client.unwritten = 2 << 20
	n.starve(1, time.Minute, client.done)
	n.until(3*time.Second, func() bool { return server.read == 2<<20 })
}

func TestAgingBoundsStarvation(t *testing.T) {
	for _, aging := range []time.Duration{20 * ms, 500 * ms} {
		t.Run(fmt.Sprint(aging), func(t *testing.T) {
			n := newNetwork(t, slowPort, priority.Policy{Aging: aging})
			client, server := n.connect()
			n.crossTraffic(1, 40)
			client.unwritten = 300_000 // level 4
			n.starve(1, 4*aging+time.Second, func() bool { return server.read == 300_000 })
			require.Equal(t, 300_000, server.read)

			n.run(time.Second)
			before := client.Stats().PacketsByLevel[4]
			n.send(client, server, 300_000, time.Second)
			assert.Greater(t, client.Stats().PacketsByLevel[4], before, "the next flow starts afresh")
		})
	}
}

func TestARefusalEndsAConnectionOnlyIfThePeerStaysSilent(t *testing.T) {
	n := newNetwork(t, gigabit, priority.Policy{})
	client, server := n.connect()
	client.portClosed(n.now)
	n.run(time.Minute)
	n.send(client, server, 1, ms)

	n.faults(fabric.Faults{Down: true})
	client.unwritten = 1
	n.run(5 * time.Second)
	probes := client.Stats().Probes
	n.until(time.Second, func() bool { return client.Stats().Probes > probes })
	client.portClosed(n.now) // that probe's answer, at the end of a partition
	n.run(100 * ms)
	n.faults(fabric.Faults{})
	n.run(time.Minute)
	require.NoError(t, client.err())

	n.faults(fabric.Faults{Down: true})
	client.portClosed(n.now)
	n.until(600*ms, client.done)
	require.ErrorIs(t, client.err(), protocol.ErrReset)
}

func TestADiallerThatHasMovedIsGivenTimeToSaySo(t *testing.T) {
	n := newNetwork(t, gigabit, priority.Policy{})
	client, server := n.connect()
	n.faults(fabric.Faults{Down: true})
	server.portClosed(n.now)
	n.run(1400 * ms)
	n.faults(fabric.Faults{})
	n.send(client, server, 1, ms)

	n.faults(fabric.Faults{Down: true})
	server.portClosed(n.now)
	n.until(2100*ms, server.done)
	require.ErrorIs(t, server.err(), protocol.ErrReset)
}

func TestTimeThatOurProcessLostIsNotThePeersSilence(t *testing.T) {
	n := newNetwork(t, gigabit, priority.Policy{})
	n.settings.Budget = host.NewRetryBudget(1000)
	client, _ := n.connect()
	n.faults(fabric.Faults{Down: true})
	client.unwritten = 1
	n.step()
	client.portClosed(n.now)
	n.step()
	sent := client.Stats().PacketsSent

	n.now += time.Minute
	client.Tick(n.now, time.Minute)
	n.run(190 * ms)
	require.NoError(t, client.err())
	assert.Equal(t, sent, client.Stats().PacketsSent, "a starved process makes no quick retries")
	n.until(400*ms, client.done)
}

func TestSlowRetriesDoubleWhileTheLanesChange(t *testing.T) {
	n := newNetwork(t, gigabit, priority.Policy{})
	n.settings.Budget = host.NewRetryBudget(1)
	client, _ := n.connect()
	n.faults(fabric.Faults{Down: true})
	client.unwritten = 1
	for range 25 {
		client.Tick(n.now, time.Second)
		n.run(time.Second)
	}
	assert.Less(t, client.Stats().Timeouts, uint64(5))
}

func TestAHandshakeOpensOneConnectionWhateverIsLostOrRepeated(t *testing.T) {
	n := newNetwork(t, gigabit, priority.Policy{})
	n.faults(fabric.Faults{Loss: 0.3, Duplicate: 0.3, Reorder: 0.3, ReorderDelay: 50 * ms})
	var first [][]byte
	n.arrived = func(p *wire.Packet) {
		if _, opening := p.Opening(); opening && !p.Has(wire.FromListener) && p.ID == n.links[0].client.ID() {
			first = append(first, p.Append(nil))
		}
	}
	for range 50 {
		n.dial().server.unwritten = 10 // the server speaks first
	}
	n.run(9 * time.Second)
	n.faults(fabric.Faults{})
	for _, l := range n.links {
		require.Equal(t, 10, l.client.read)
		n.close(l.client)
		n.close(l.server)
	}
	require.NotEmpty(t, first)
	for range 2*host.Epoch/time.Second + 2 {
		n.run(time.Second)
		n.admission.Expire(n.now)
		n.enqueue(n.up, datagram{n.links[0], n.links[0].address, first[0]}, 0, true)
	}
	for _, l := range n.links {
		assert.Equal(t, 1, l.accepts)
	}
	assert.False(t, n.admission.Expire(n.now), "nothing is remembered for long")
}

func TestAPauseOfOurOwnProcessIsNotThePeersDeath(t *testing.T) {
	n := newNetwork(t, gigabit, priority.Policy{})
	client, server := n.connect()
	n.now += time.Hour
	n.run(time.Minute)
	n.send(client, server, 1, ms)
}

func TestAPartitionRightAfterTheWelcomeIsSurvived(t *testing.T) {
	n := newNetwork(t, gigabit, priority.Policy{})
	n.admission.Expire(n.now)
	n.run(host.Epoch - ms)
	n.drop = func(p *wire.Packet) bool { return p.Kind != wire.Hello && p.Kind != wire.Welcome }
	l := n.dial()
	n.run(28 * time.Second)
	n.drop = nil
	n.send(l.client, l.server, 1, time.Second)
}

func TestADiallerSpeaksUpWhenADownloadStops(t *testing.T) {
	n := newNetwork(t, gigabit, priority.Policy{})
	client, server := n.connect()
	server.unwritten = eightMB
	n.run(10 * ms)
	n.down.SetFaults(fabric.Faults{Down: true}) // as when a NAT has forgotten the dialler
	n.until(600*ms, func() bool { return client.Stats().Probes > 1 })
}

func TestConnectionsThatStallTogetherRetryNoFasterThanTCPs(t *testing.T) {
	const conns, perSecond = 400, 100
	n := newNetwork(t, gigabit, priority.Policy{})
	n.settings.Budget = host.NewRetryBudget(perSecond)
	for range conns / 2 {
		n.dial()
	}
	n.run(time.Second)
	sent := 0
	n.drop = func(*wire.Packet) bool { sent++; return true }
	for _, l := range n.links {
		l.client.unwritten = 100
	}
	for range conns / 2 {
		n.dial().client.unwritten = 100
	}
	n.run(time.Second)
	assert.Less(t, sent, 6*conns+2*(128+perSecond))

	n.drop = nil
	n.run(2 * time.Second)
	for _, l := range n.links {
		require.Equal(t, 100, l.server.read)
	}
}

func TestDeliveredBytesEarnQuickRetries(t *testing.T) {
	n := newNetwork(t, gigabit, priority.Policy{})
	n.settings.Budget = host.NewRetryBudget(1)
	client, server := n.connect()
	n.dropOnce(func(p *wire.Packet) bool { return len(p.Payload) == 100 })
	for range 300 {
		n.send(client, server, 4*payload, ms)
		n.send(client, server, 100, 8*ms) // a lost tail
	}
}

func TestADialEndsWithAProbeWhoseAckRidesOnTheReply(t *testing.T) {
	n := newNetwork(t, gigabit, priority.Policy{})
	l := n.dial()
	n.until(ms, l.client.connected)
	n.until(60*us, func() bool { return l.server.Conn != nil })
	n.run(500 * us)
	assert.Zero(t, l.server.Stats().PacketsSent)
	n.run(time.Second)
	assert.EqualValues(t, 1, l.server.Stats().PacketsSent, "with no reply, the Ack goes alone")
	assert.EqualValues(t, 1, l.client.Stats().Probes)
}

func TestAnAckWaitsForAReaderThatHasYetToRun(t *testing.T) {
	n := newNetwork(t, gigabit, priority.Policy{})
	client, server := n.connect()
	n.send(client, server, 1, 10*ms)
	n.run(10 * ms)
	server.paused = true
	require.True(t, server.Lend(make([]byte, 10)))
	before := server.Stats().PacketsSent
	client.unwritten = 1
	n.run(5 * ms / 2) // less than the client's patience
	assert.Equal(t, before, server.Stats().PacketsSent)

	size, ackAt := server.Reclaim(n.now)
	assert.Equal(t, 1, size)
	assert.Equal(t, n.now+ms, ackAt, "the reader has the whole delay in which to answer")
	assert.Equal(t, ackAt, server.Deadline())

	require.True(t, server.Lend(make([]byte, 10)))
	client.unwritten = 1
	n.run(ms / 4)
	size, again := server.Reclaim(n.now)
	assert.Equal(t, 1, size)
	assert.Equal(t, ackAt, again, "but only once")
}
