package protocol_test

import (
	"fmt"
	"io"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qclimb/qclimb/internal/lab/fabric"
	"github.com/qclimb/qclimb/internal/transport/containers/pages"
	"github.com/qclimb/qclimb/internal/transport/protocol"
	"github.com/qclimb/qclimb/internal/transport/protocol/host"
	"github.com/qclimb/qclimb/internal/transport/protocol/mux"
	"github.com/qclimb/qclimb/internal/transport/protocol/stream"
	"github.com/qclimb/qclimb/internal/transport/wire"
	"github.com/qclimb/qclimb/priority"
)

// These tests are of how the streams of one connection keep out of each other's way.

// onBothPorts runs a test with a multiplexed connection through an ordinary port, and through one with priorities and ECN.
func onBothPorts(t *testing.T, test func(t *testing.T, n *network, l *link)) {
	for name, port := range map[string]fabric.PortConfig{
		"plain":      plain(plainRate),
		"priorities": {Rate: plainRate, Delay: 20 * us, Buffer: 350_000, MarkAbove: 30_000},
	} {
		t.Run(name, func(t *testing.T) {
			n := newNetwork(t, port, priority.Policy{})
			test(t, n, n.connectStreams())
		})
	}
}

// frames returns those of a packet, if it has any.
func frames(p *wire.Packet) (all []wire.Frame) {
	for rest := p.Payload; p.Framed && wire.MoreFrames(rest); {
		var f wire.Frame
		rest, _ = f.Parse(rest)
		all = append(all, f)
	}
	return all
}

func hasBytesOf(p *wire.Packet, e *end) bool {
	for _, f := range frames(p) {
		if f.Kind.HasBytes() && f.Stream == e.StreamID() {
			return true
		}
	}
	return false
}

func TestMultiplexingNeedsBothEnds(t *testing.T) {
	n := newNetwork(t, gigabit, priority.Policy{})
	n.multiplex(10)
	n.dialler = new(*n.settings)
	n.dialler.Streams = 0
	client, server := n.connect()
	assert.False(t, client.Multiplexed() || server.Multiplexed())
	n.send(client, server, 100_000, time.Second)
}

func TestAStreamsFirstBytesTakeHalfARoundTrip(t *testing.T) {
	n := newNetwork(t, fabric.PortConfig{Rate: 1e9, Delay: 5 * ms}, priority.Policy{})
	l := n.connectStreams()
	first := n.stream(l)
	n.send(first.from, first.to, 2_000_000, time.Second)
	n.run(20 * ms)

	p, err := n.openStream(l, nil)
	require.NoError(t, err)
	start := n.now
	p.from.unwritten = 10_000
	n.until(time.Second, func() bool { return p.to.read == 10_000 })
	assert.Less(t, n.now-start, 6*ms)
	assert.Less(t, n.send(p.from, p.to, 200_000, time.Second), 20*ms, "nor is there a slow start")
}

func TestTheStreamWithLeastLeftGoesFirst(t *testing.T) {
	onBothPorts(t, func(t *testing.T, n *network, l *link) {
		sizes := []int{4_000_000, 1_000_000, 3_000_000, 2_000_000}
		flows := []pair{n.stream(l), n.stream(l), n.stream(l), n.stream(l)}
		start := n.now
		for i, f := range flows {
			f.from.unwritten = sizes[i]
		}
		n.run(500 * ms)
		for i, before := range []int{10_000_000, 1_000_000, 6_000_000, 3_000_000} {
			require.Equal(t, sizes[i], flows[i].to.read)
			assert.Less(t, flows[i].to.readAt-start, onTheLink(before*105/100+50_000), "flow %d", i)
		}
		assert.Zero(t, n.up.Stats().BufferDrops)
	})
}

func TestAFlowPassesTheDownloadsOnItsConnection(t *testing.T) {
	onBothPorts(t, func(t *testing.T, n *network, l *link) {
		call, downloads := n.stream(l), []pair{n.stream(l), n.stream(l), n.stream(l)}
		for _, d := range downloads {
			d.from.unwritten = endless
		}
		n.run(50 * ms)
		for _, size := range []int{100, 1000, 14_000, 100_000, 1000, 1_000_000, 100} {
			call.from.Declare(0, false)
			assert.Less(t, n.send(call.from, call.to, size, time.Second), onTheLink(size*106/100+12_000), "%d bytes", size)
			n.run(3 * ms)
		}
	})
}

func TestStreamsRankAgainstOtherConnectionsByTheirFlows(t *testing.T) {
	n := newNetwork(t, plain(plainRate), priority.Policy{})
	l := n.connectStreams()
	download, call := n.stream(l), n.stream(l)
	download.from.unwritten = endless
	n.run(time.Second) // by which the connection has sent more than a flow may overrun

	n.settings.Streams = 0
	other, otherServer := n.connect()
	other.unwritten = 3_000_000
	n.run(10 * ms)
	assert.Less(t, n.send(call.from, call.to, 500_000, time.Second), onTheLink(700_000))

	// Small calls lend the download none of their rank.
	for start := n.now; otherServer.read < 3_000_000; n.run(ms) {
		require.Less(t, n.now-start, onTheLink(3_400_000))
		call.from.Declare(0, false)
		call.from.unwritten += 100
	}
}

func TestNoStreamStarves(t *testing.T) {
	onBothPorts(t, func(t *testing.T, n *network, l *link) {
		large, urgent, endlessA, endlessB := n.stream(l), n.stream(l), n.stream(l), n.stream(l)
		urgent.from.SetLevels(0, 0)
		large.from.unwritten, urgent.from.unwritten = 10_000_000, 20_000_000
		n.run(500 * ms)
		assert.Less(t, large.to.read, urgent.to.read/20)
		if n.up.Stats().Marked == 0 { // a switch's priorities give no such share
			assert.Greater(t, large.to.read, urgent.to.read/100)
		}

		endlessA.from.unwritten, endlessB.from.unwritten = endless, endless
		n.run(2 * time.Second)
		assert.InEpsilon(t, endlessA.to.read, endlessB.to.read, 0.2)
	})
}

func TestOneStreamsLossDelaysNoOther(t *testing.T) {
	onBothPorts(t, func(t *testing.T, n *network, l *link) {
		unlucky, call := n.stream(l), n.stream(l)
		n.drop = func(p *wire.Packet) bool { return hasBytesOf(p, unlucky.from) }
		unlucky.from.unwritten = 5000
		n.run(100 * us)
		assert.Less(t, n.send(call.from, call.to, 1000, time.Second), 500*us)

		n.close(call.from)
		n.until(ms, call.from.done)
		require.NoError(t, call.from.closeError(), "its bytes are acknowledged behind the hole")
		require.Zero(t, unlucky.to.read)
		n.drop = nil
		n.until(time.Second, func() bool { return unlucky.to.read == 5000 })
	})
}

func TestAStalledReaderHoldsUpOnlyItsOwnStream(t *testing.T) {
	onBothPorts(t, func(t *testing.T, n *network, l *link) {
		stalled, other := n.stream(l), n.stream(l)
		stalled.to.paused, stalled.from.unwritten = true, 9_000_000
		n.run(300 * ms)
		require.Positive(t, stalled.from.unwritten)
		assert.Less(t, n.send(other.from, other.to, 5_000_000, time.Second), onTheLink(5_200_000))
		stalled.to.paused = false
		n.until(time.Second, func() bool { return stalled.to.read == 9_000_000 })
		assert.Zero(t, stalled.from.Stats().Retransmissions+other.from.Stats().Retransmissions)
	})
}

func TestAStarvedLaneHoldsUpOnlyItsOwnStreams(t *testing.T) {
	n := newNetwork(t, fabric.PortConfig{Rate: plainRate, Delay: 20 * us}, priority.Policy{})
	l := n.connectStreams()
	batch, call := n.stream(l), n.stream(l)
	batch.from.SetLevels(7, 7)
	batch.from.unwritten = endless
	n.run(20 * ms)
	n.crossTraffic(6, 3000) // for 180 ms
	n.run(20 * ms)
	starvedAt := batch.to.read
	for _, size := range []int{1000, 100_000, 500_000, 1000} {
		call.from.Declare(0, false)
		assert.Less(t, n.send(call.from, call.to, size, time.Second), onTheLink(size*11/10)+ms, "%d bytes", size)
	}
	require.Equal(t, starvedAt, batch.to.read)
	n.run(300 * ms)
	assert.Greater(t, batch.to.read, starvedAt+1_000_000)
}

// callFor has a stream send a small flow at each interval, and calls tick as often.
func (n *network) callFor(d, interval time.Duration, call pair, tick func()) {
	for start := n.now; n.now-start < d; n.run(interval) {
		call.from.Declare(0, false)
		call.from.unwritten += 1000
		tick()
	}
}

func TestSmallCallsDoNotKeepAStarvedDownloadFromResuming(t *testing.T) {
	for _, interval := range []time.Duration{200 * us, ms} {
		for _, packets := range []int{300, 600, 3000} {
			n := newNetwork(t, fabric.PortConfig{Rate: plainRate, Delay: 20 * us}, priority.Policy{})
			l := n.connectStreams()
			download, call := n.stream(l), n.stream(l)
			download.from.unwritten = endless
			n.callFor(20*ms, interval, call, func() {})
			n.crossTraffic(2, packets)
			n.callFor(ms, interval, call, func() {})
			starvedAt := download.to.read
			n.until(time.Second, func() bool { return download.to.read > starvedAt })
			n.crossTraffic(2, packets) // now that the long round trip has slowed its pace
			n.callFor(2*onTheLink(packets*payload), interval, call, func() {})
			before := download.to.read
			n.callFor(100*ms, interval, call, func() {})
			assert.Greater(t, onTheLink(download.to.read-before), 60*ms, "a call every %v, behind %d packets", interval, packets)
		}
	}
}

func TestManySmallFlowsBesideADownloadArePaced(t *testing.T) {
	n := newNetwork(t, fabric.PortConfig{Rate: plainRate, Delay: 25 * ms}, priority.Policy{})
	l := n.connectStreams()
	download, calls := n.stream(l), make([]pair, 100)
	for i := range calls {
		calls[i] = n.stream(l)
	}
	n.send(download.from, download.to, 20_000_000, 10*time.Second) // which leaves a large window
	n.run(60 * ms)
	download.from.unwritten = 20_000
	n.run(5 * ms)

	burst := 0
	n.drop = func(p *wire.Packet) bool { burst += len(p.Payload); return false }
	for _, call := range calls {
		call.from.unwritten = 10_000
	}
	n.run(ms)
	assert.Greater(t, burst, host.InitialWindow)
	assert.Less(t, onTheLink(burst), 15*ms)
}

// A download that is passed leaves packets in a worse queue, which arrive only when the other has ended.
func TestDownloadsThatPassEachOtherKeepTheLinkFull(t *testing.T) {
	onBothPorts(t, func(t *testing.T, n *network, l *link) {
		const size, rounds = 2_000_000, 12
		call, downloads, begun := n.stream(l), []pair{n.stream(l), n.stream(l), n.stream(l), n.stream(l)}, [4]int{}
		n.callFor(onTheLink(rounds*size), ms, call, func() {
			for i, d := range downloads {
				if d.to.read == begun[i] {
					d.from.Declare(0, false)
					d.from.unwritten, begun[i] = size, begun[i]+size
				}
			}
		})
		read := call.to.read
		for _, d := range downloads {
			read += d.to.read
		}
		assert.Greater(t, read, rounds*size*98/100)
	})
}

func TestAStarvedLaneCannotUseUpTheConnectionsOffsets(t *testing.T) {
	n := newNetwork(t, fabric.PortConfig{Rate: 10e9, Delay: 20 * us}, priority.Policy{})
	l := n.connectStreams()
	batch, urgent := n.stream(l), n.stream(l)
	batch.from.SetLevels(7, 7)
	urgent.from.SetLevels(0, 0)
	n.send(batch.from, batch.to, 100_000, time.Second)
	n.drop = func(p *wire.Packet) bool { return p.Level == 7 }
	batch.from.unwritten = 1000
	n.run(ms)
	assert.Less(t, n.send(urgent.from, urgent.to, 2*wire.ConnectionWindow, 5*time.Second), 200*ms)
}

func TestSmallWritesShareDatagrams(t *testing.T) {
	n := newNetwork(t, gigabit, priority.Policy{})
	l, packets := n.connectStreams(), 0
	var calls []pair
	for range 100 {
		calls = append(calls, n.stream(l))
	}
	n.run(5 * ms)
	n.arrived = func(p *wire.Packet) {
		if p.Kind == wire.Data {
			packets++
		}
	}
	for _, c := range calls {
		c.from.unwritten = 64
	}
	n.run(200 * us)
	for _, c := range calls {
		assert.Equal(t, 64, c.to.read)
	}
	assert.LessOrEqual(t, packets, 100*(64+wire.BytesOverhead)/payload+1)
}

func TestAMissedDeadlineEndsOnlyItsStream(t *testing.T) {
	for _, by := range []string{"switch", "receiver"} {
		t.Run(by, func(t *testing.T) {
			n := newNetwork(t, gigabit, priority.Policy{})
			l := n.connectStreams()
			if by == "switch" {
				n.speakPDQ(gigabit.Rate)
			} else {
				n.scheduleAt(n.newReceiver(gigabit.Rate), l.server)
			}
			later, late, soon, call := n.stream(l), n.stream(l), n.stream(l), n.stream(l)
			n.send(late.from, late.to, 100, time.Second)
			start := n.now
			n.sendScheduled(later.from, 500_000, 100*ms)
			n.sendScheduled(late.from, 2_000_000, 20*ms)
			n.sendScheduled(soon.from, 1_000_000, 15*ms)
			n.run(2 * ms)
			assert.Less(t, n.send(call.from, call.to, 1000, time.Second), 500*us)
			n.run(50 * ms)

			assert.Equal(t, 1_000_000, soon.to.read)
			assert.InDelta(t, megabyte, soon.to.readAt-start, float64(ms))
			assert.Equal(t, 500_000, later.to.read)
			assert.InDelta(t, megabyte*3/2, later.to.readAt-start, float64(2*ms))
			require.ErrorIs(t, late.from.err(), protocol.ErrTerminated)
			require.ErrorIs(t, late.to.readErr, protocol.ErrTerminated)
			assert.Equal(t, 100, late.to.read)
			n.send(call.to, call.from, 1000, time.Second)
		})
	}
}

func TestBytesThatAreThrownAwayNeverCountAsDelivered(t *testing.T) {
	for name, c := range map[string]struct {
		end  func(*network, *end)
		want error
	}{
		"abort": {func(_ *network, e *end) { e.Abort(protocol.ErrReset) }, protocol.ErrReset},
		"close": {(*network).close, protocol.ErrBrokenPipe},
	} {
		t.Run(name, func(t *testing.T) {
			n := newNetwork(t, gigabit, priority.Policy{})
			l := n.connectStreams()
			var flows []pair
			for range 3 * wire.MaxNotices {
				flows = append(flows, n.stream(l))
			}
			n.drop = func(p *wire.Packet) bool { return p.Has(wire.FromListener) && p.Kind == wire.Data }
			for _, f := range flows {
				c.end(n, f.to)
				f.from.unwritten = 1000
			}
			n.run(100 * ms)
			n.drop = nil
			n.run(time.Second)
			for _, f := range flows {
				_, err := f.from.Delivered(1000)
				require.ErrorIs(t, err, c.want)
			}
		})
	}
}

func TestRefusedDialsSlowNoOtherStream(t *testing.T) {
	n := newNetwork(t, gigabit, priority.Policy{})
	l := n.connectStreams()
	upload := n.stream(l)
	upload.from.unwritten, l.server.refuses = endless, func() bool { return true }
	for range 20 {
		p, err := n.openStream(l, nil)
		require.NoError(t, err)
		p.from.unwritten = 200
		n.until(time.Second, p.from.done)
		require.ErrorIs(t, p.from.closeError(), protocol.ErrRefused)
	}
	assert.Zero(t, upload.from.Stats().PacketsLost)
}

func TestBothEndsMayRefuseBytesAndLoseTheNews(t *testing.T) {
	for _, kind := range []wire.FrameKind{wire.FrameAbort, wire.FrameLimit} {
		n := newNetwork(t, fabric.PortConfig{Rate: 1e9, Delay: 5 * ms}, priority.Policy{})
		l, lost := n.connectStreams(), map[bool]int{}
		call, stalled := n.stream(l), n.stream(l)
		n.drop = func(p *wire.Packet) bool {
			if !slices.ContainsFunc(frames(p), func(f wire.Frame) bool { return f.Kind == kind }) {
				return false
			}
			lost[p.Has(wire.FromListener)]++
			return lost[p.Has(wire.FromListener)] <= 2
		}
		for _, e := range []*end{stalled.from, stalled.to} {
			e.paused, e.unwritten, e.carrier.refuses = true, 400_000, func() bool { return true }
			e.carrier.squeeze(true)
			for range 2 * wire.MaxNotices {
				sub, err := n.openStream(l, e)
				require.NoError(t, err)
				sub.from.unwritten = 5000
			}
		}
		n.run(3 * time.Second)
		require.Len(t, lost, 2)
		assert.Less(t, n.send(call.from, call.to, 1000, time.Second), 6*ms)
	}
}

func TestManyClosesKeepWithinAWindow(t *testing.T) {
	n := newNetwork(t, gigabit, priority.Policy{})
	n.multiplex(1024)
	l, sent := n.connectStreams(), 0
	for len(l.client.streams) < 5000 {
		if _, err := n.openStream(l, nil); err != nil {
			n.run(2 * ms)
		}
	}
	n.run(5 * ms)
	n.drop = func(p *wire.Packet) bool {
		sent += len(p.Payload)
		return false
	}
	for _, e := range l.client.streams {
		n.close(e)
	}
	n.step()
	assert.Less(t, sent, 3*host.InitialWindow)
	n.until(time.Second, func() bool { return l.client.Streams() == 0 })
}

func TestOnlyACloserThatAwaitsAnAckIsAnswered(t *testing.T) {
	for unacknowledged, closes := range map[int]int{0: 1, 100: 2} {
		n := newNetwork(t, gigabit, priority.Policy{})
		l, said := n.connectStreams(), 0
		p := n.stream(l)
		n.send(p.from, p.to, 64, time.Second)
		n.run(50 * ms)
		n.arrived = func(packet *wire.Packet) {
			for _, f := range frames(packet) {
				if f.Kind == wire.FrameClosed {
					said++
				}
			}
		}
		p.from.unwritten = unacknowledged
		n.step()
		n.close(p.from)
		n.run(5 * ms)
		n.close(p.to)
		n.run(5 * ms)
		assert.Equal(t, closes, said)
		assert.Zero(t, l.client.Streams()+l.server.Streams())
	}
}

func TestADialThatSaysNothingIsSentAllTheSame(t *testing.T) {
	n := newNetwork(t, gigabit, priority.Policy{})
	l := n.connectStreams()
	for range 2 {
		_, err := n.openStream(l, nil)
		require.NoError(t, err)
		n.now += 2 * ms // the timer is late
	}
	assert.LessOrEqual(t, l.client.Deadline(), n.now)
}

func TestASubstreamWaitsForItsParentToOpen(t *testing.T) {
	n := newNetwork(t, gigabit, priority.Policy{})
	l := n.connectStreams()
	n.dropOnce(func(p *wire.Packet) bool { return p.Offset == 0 })
	parent, err := n.openStream(l, nil)
	require.NoError(t, err)
	parent.from.unwritten = 10
	n.run(us)
	sub, err := n.openStream(l, parent.from)
	require.NoError(t, err)
	n.send(sub.from, sub.to, 10, time.Second)
}

func TestStalledStreamsStayWithinTheBudget(t *testing.T) {
	for _, limit := range []int64{1, 1 << 20, 8 << 20} {
		t.Run(fmt.Sprint(limit), func(t *testing.T) {
			const count = 40
			n := newNetwork(t, gigabit, priority.Policy{})
			l := n.connectStreams()
			l.server.memory.Limit = limit
			var flows []pair
			for range count {
				f := n.stream(l)
				f.to.paused, flows = true, append(flows, f)
			}
			for _, f := range flows {
				f.from.unwritten = 400_000
			}
			n.run(time.Second)
			held := 0
			for _, f := range flows {
				held += f.to.Held()
			}
			assert.LessOrEqual(t, int64(held), limit+count*(2*stream.MinBuffer+pages.Size))

			healthy := n.stream(l)
			n.send(healthy.from, healthy.to, 1_000_000, time.Second)
			for _, f := range flows {
				f.to.paused = false
			}
			n.until(10*time.Second, func() bool { return flows[0].to.read+flows[count-1].to.read == 800_000 })
		})
	}
}

func TestAFloodOfAbortedStreamsGainsNothing(t *testing.T) {
	const backlog = 16
	n := newNetwork(t, gigabit, priority.Policy{})
	n.multiplex(backlog)
	l := n.connectStreams()
	l.server.holds = true
	for range 1000 {
		if p, err := n.openStream(l, nil); err == nil {
			p.from.Abort(protocol.ErrReset)
		}
		n.run(200 * us)
	}
	assert.Len(t, l.server.streams, backlog)
	assert.Zero(t, l.server.Streams())

	// Nor does a peer that passes its limit.
	forged := framed(1000, 2*backlog, wire.Frame{Kind: wire.FrameOpen, Stream: wire.Dials.Stream(backlog)})
	forged.ID, forged.Span = l.client.ID(), 1
	assert.Equal(t, protocol.Dropped, l.server.Receive(n.now, &forged, new(protocol.Arrival)))
}

func TestSubstreamsAreBounded(t *testing.T) {
	n := newNetwork(t, gigabit, priority.Policy{})
	l := n.connectStreams()
	parent := n.stream(l)
	var subs []pair
	for range wire.Substreams {
		sub, err := n.openStream(l, parent.to)
		require.NoError(t, err)
		subs = append(subs, sub)
	}
	n.run(10 * ms)
	_, err := n.openStream(l, parent.to)
	require.ErrorIs(t, err, mux.ErrWait)
	n.close(subs[0].to)
	n.run(10 * ms)
	_, err = n.openStream(l, parent.to)
	require.NoError(t, err)
}

func TestAnUnusedConnectionEndsByItself(t *testing.T) {
	n := newNetwork(t, gigabit, priority.Policy{})
	l := n.connectStreams()
	p := n.stream(l)
	n.run(time.Minute)
	require.False(t, l.client.done(), "it has a stream")
	n.close(p.from)
	n.run(mux.IdleFor - time.Second)
	require.False(t, l.client.done())
	n.run(2 * time.Second)
	assert.True(t, l.client.done() && l.server.done())
	assert.NoError(t, l.client.err())
	assert.NoError(t, l.server.err())
	assert.ErrorIs(t, p.to.readErr, io.EOF)
}

func TestAConnectionOutlivesALastStreamThatWasAborted(t *testing.T) {
	n := newNetwork(t, gigabit, priority.Policy{})
	l := n.connectStreams()
	p := n.stream(l)
	n.run(mux.IdleFor + 2*time.Second)
	p.from.Abort(protocol.ErrReset)
	n.run(mux.IdleFor / 2)
	assert.False(t, l.client.done())
}

func TestAListenerEndsAConnectionThatIsNeverUsed(t *testing.T) {
	n := newNetwork(t, gigabit, priority.Policy{})
	l := n.connectStreams()
	n.drop = func(p *wire.Packet) bool { return p.Kind == wire.Data }
	_, err := n.openStream(l, nil) // which keeps the dialler from ending it
	require.NoError(t, err)
	n.until(2*mux.IdleFor+time.Second, l.server.done)
}

func TestStreamsWithScheduledFlowsAreBounded(t *testing.T) {
	n := newNetwork(t, gigabit, priority.Policy{})
	l := n.connectStreams()
	parent := n.stream(l)
	for range wire.Substreams {
		sub, err := n.openStream(l, parent.from)
		require.NoError(t, err)
		require.NoError(t, sub.from.Schedule(100, protocol.Never))
	}
	require.ErrorContains(t, parent.from.Schedule(100, protocol.Never), "1024 streams")
}

func TestARetiringListenerGetsTheStreamsThatAreOnTheirWay(t *testing.T) {
	n := newNetwork(t, gigabit, priority.Policy{})
	l := n.connectStreams()
	l.server.Retire(n.now)
	dropped := n.dropOnce(func(p *wire.Packet) bool { return !p.Has(wire.FromListener) && p.Offset == 0 })
	p, err := n.openStream(l, nil)
	require.NoError(t, err)
	p.from.unwritten = 100
	n.until(time.Second, l.server.Settled)
	require.Equal(t, 1, *dropped)
	require.NotNil(t, p.to.Conn)
	_, err = n.openStream(l, nil)
	require.ErrorIs(t, err, mux.ErrRetired)

	n.send(p.to, p.from, 100_000, time.Second)
	n.close(p.from)
	n.close(p.to)
	n.until(5*ms, func() bool { return l.client.done() && l.server.done() })
}

func TestAClosedStreamLingersOnlySoLong(t *testing.T) {
	n := newNetwork(t, gigabit, priority.Policy{})
	n.settings.ReceiveBuffer = stream.MinBuffer
	l := n.connectStreams()
	stuck, other := n.stream(l), n.stream(l)
	stuck.to.paused, stuck.from.unwritten = true, 100_000
	n.close(stuck.from)
	for range 11 {
		n.send(other.from, other.to, 1000, time.Second)
		n.run(protocol.Linger / 12)
	}
	require.False(t, stuck.from.done())
	n.run(protocol.Linger / 4)
	require.ErrorIs(t, stuck.from.closeError(), protocol.ErrTimedOut)
	stuck.to.paused = false
	n.send(other.from, other.to, 1000, time.Second)
	assert.ErrorIs(t, stuck.to.readErr, protocol.ErrReset)
}

func TestAStreamThatAwaitsAnAnswerKeepsAskingWhileOthersHaveTheirs(t *testing.T) {
	n := newNetwork(t, gigabit, priority.Policy{})
	l, probes := n.connectStreams(), 0
	waiting, answered := n.stream(l), n.stream(l)
	waiting.from.loan, answered.from.loan = make([]byte, 100), make([]byte, 100)
	n.send(waiting.from, waiting.to, 1000, time.Second)
	n.send(answered.from, answered.to, 1000, time.Second)
	n.send(answered.to, answered.from, 10, time.Second)
	n.arrived = func(p *wire.Packet) {
		if p.Kind == wire.Probe {
			probes++
		}
	}
	n.run(5500 * ms)
	assert.Equal(t, 5, probes)

	n.send(waiting.to, waiting.from, 10, time.Second)
	probes = 0
	n.run(10 * time.Second)
	assert.LessOrEqual(t, probes, 1)
}

func TestAGatherOverStreamsIsTamed(t *testing.T) {
	const servers, each, size = 20, 10, 10_000
	n := newNetwork(t, plain(plainRate), priority.Policy{})
	client := new(host.Link)
	n.place = func() placement { return placement{clientHost: client, serverHost: new(host.Link)} }
	var calls []pair
	for range servers {
		l := n.connectStreams()
		for range each {
			calls = append(calls, n.stream(l))
		}
	}
	for _, c := range calls {
		c.from.unwritten = 100
	}
	n.until(time.Second, func() bool { return calls[len(calls)-1].to.read == 100 })
	start := n.now
	for _, c := range calls {
		c.to.unwritten = size
	}
	for _, c := range calls {
		n.until(time.Second, func() bool { return c.from.read == size })
	}
	assert.Less(t, n.now-start, onTheLink(servers*each*size*11/10))
	assert.Less(t, n.down.Stats().BufferDrops, n.down.Stats().Delivered/40, "before the link's rate is known")
}
