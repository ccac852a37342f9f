package protocol_test

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"net/netip"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/qclimb/qclimb/internal/lab/fabric"
	"github.com/qclimb/qclimb/internal/transport/protocol"
	"github.com/qclimb/qclimb/internal/transport/protocol/host"
	"github.com/qclimb/qclimb/internal/transport/protocol/stream"
	"github.com/qclimb/qclimb/internal/transport/wire"
	"github.com/qclimb/qclimb/priority"
)

var (
	seeds     = flag.Uint64("seeds", 500, "how many seeds the property test runs")
	firstSeed = flag.Uint64("first-seed", 0, "the first of them")
)

// seedsThatFailed each found a fault. A change to the random choices gives them other
// meanings, so each fault also has a scripted test.
var seedsThatFailed = []uint64{
	37043, // TestLostAcksDoNotInflateTheRoundTrip
}

// Random paths and random applications: bytes arrive once and in order, or an error says why not, and nothing hangs.
func TestProperties(t *testing.T) {
	for _, seed := range seedsThatFailed {
		t.Run(fmt.Sprint("kept ", seed), func(t *testing.T) { checkProperties(t, seed, false) })
	}
	for seed := *firstSeed; seed < *firstSeed+*seeds; seed++ {
		t.Run(fmt.Sprint(seed), func(t *testing.T) { checkProperties(t, seed, false) })
	}
}

// The same holds with scheduled flows, and only a missed deadline may end a connection besides.
func TestPropertiesOfScheduledFlows(t *testing.T) {
	for seed := *firstSeed; seed < *firstSeed+*seeds/2; seed++ {
		t.Run(fmt.Sprint(seed), func(t *testing.T) { checkProperties(t, seed, true) })
	}
}

func pick[T any](random *rand.Rand, choices ...T) T { return choices[random.IntN(len(choices))] }

func randomNetwork(t *testing.T, random *rand.Rand) *network {
	n := newNetwork(t, fabric.PortConfig{
		Rate:      pick(random, 0, 20e6, 1e9),
		Delay:     pick(random, 10*us, 500*us, 10*ms, 100*ms),
		Buffer:    pick(random, 0, 20_000, 350_000),
		MarkAbove: pick(random, 0, 3000, 30_000),
	}, priority.Policy{Queues: pick(random, 1, 2, 8, 8), Aging: pick(random, 0, 0, 5*ms)})
	n.settings.SendBuffer = pick(random, stream.MinBuffer, 100_000, 4<<20)
	n.settings.ReceiveBuffer = pick(random, stream.MinBuffer, 100_000, 4<<20)
	n.route.MTU = pick(random, 576, 1500, 9000)
	n.settings.Budget = pick(random, nil, host.NewRetryBudget(1), host.NewRetryBudget(1000))
	n.settings.KeepAlive = pick(random, 0, 0, 50*ms, 5*time.Second)
	n.settings.Memory = pick(random, nil, nil, &host.Memory{Limit: 100_000}, &host.Memory{Limit: 2 << 20})
	n.settings.FixedSend, n.settings.FixedReceive = random.IntN(4) == 0, random.IntN(4) == 0
	hosts := placement{clientHost: new(host.Link), serverHost: new(host.Link)}
	switch random.IntN(8) {
	case 0:
		hosts.clientHost = nil
	case 1:
		hosts.serverHost = nil
	}
	n.place = func() placement { return hosts }
	return n
}

// addNeighbours has other connections between the same hosts compete for both links. Some stop reading.
func addNeighbours(n *network, random *rand.Rand) {
	for range pick(random, 0, 0, 1, 3) {
		l := n.dial()
		l.client.unwritten, l.server.unwritten = random.IntN(200_000), random.IntN(200_000)
		l.server.paused = random.IntN(4) == 0
	}
}

// randomFaults makes a path that is bad but passable.
func randomFaults(n *network, random *rand.Rand) fabric.Faults {
	n.dropTrains = random.IntN(12) == 0
	queues, dropsECT := n.settings.Rules.Queues, random.IntN(10) == 0
	f := fabric.Faults{
		Seed: random.Uint64(), Loss: pick(random, 0, 0.01, 0.1, 0.2), Duplicate: pick(random, 0, 0, 0.2),
		Reorder: pick(random, 0, 0, 0.05, 0.5), ReorderDelay: pick(random, 100*us, 5*ms, 300*ms),
		ClearECN: random.IntN(4) == 0, DropECT: dropsECT, MTU: pick(random, 0, 0, 0, 1500, 1300, 600),
	}
	if queues > 1 && random.IntN(5) == 0 {
		f.DropDSCP = []uint8{pick[uint8](random, 46, 40, 36, 32, 0)}
	}
	return f
}

func checkProperties(t *testing.T, seed uint64, scheduled bool) {
	random := rand.New(rand.NewPCG(seed, 0))
	n := randomNetwork(t, random)
	n.checksWaits = true
	n.faults(randomFaults(n, random))
	if random.IntN(4) == 0 {
		n.fillBacklog(pick(random, ms, 300*ms, 3*time.Second))
	} else {
		n.dial()
	}
	l := n.links[0]
	n.until(time.Minute, func() bool { return l.server.Conn != nil || l.client.done() })
	require.NoError(t, l.client.err())
	sealSometimes(n, seed)

	addNeighbours(n, random)
	ends := []*end{l.client, l.server}
	for _, e := range ends {
		e.loan = make([]byte, pick(random, 0, 1, 2000, 100_000))
	}
	fatal := false // something has happened that may fairly break the connection
	deadlines := scheduled && random.IntN(2) == 0
	if scheduled {
		addSchedulers(n, random, ends)
	}
	for range random.IntN(25) {
		if scheduled {
			scheduleRandomFlow(n, random, pick(random, ends...), deadlines)
		}
		fatal = act(n, random, pick(random, ends...)) || fatal
		n.run(pick(random, 0, 50*us, ms, 20*ms, 300*ms))
	}

	n.finish(ends)
	n.until(protocol.Linger+time.Second, func() bool { return l.client.done() && l.server.done() })

	n.checkNothingIsLeft()
	checkDelivery(t, ends, fatal, deadlines)
}

// finish has every application read on, write what it has left, end its stream and close.
func (n *network) finish(ends []*end) {
	for _, e := range ends {
		e.paused = false
	}
	finished := func() bool {
		all := true
		for _, e := range ends {
			if e.unwritten == 0 || e.writeErr != nil {
				e.CloseWrite()
			}
			all = all && (e.closed || e.readErr != nil && (e.unwritten == 0 || e.writeErr != nil))
		}
		n.step()
		return all
	}
	n.until(time.Hour, finished)
	for _, e := range ends {
		n.close(e)
	}
}

// checkNothingIsLeft follows the end of the first link.
func (n *network) checkNothingIsLeft() {
	t, l := n.t, n.links[0]
	for _, neighbour := range n.links[1:] {
		for _, e := range []*end{neighbour.client, neighbour.server} {
			if e.Conn != nil {
				e.Conn.Abort(protocol.ErrReset)
			}
		}
	}
	n.run(2 * time.Minute)
	for _, at := range []*host.Link{l.clientHost, l.serverHost} {
		if at != nil {
			require.Zero(t, at.In.Flows()+at.Out.Flows()+at.Retries.Len(), "a connection that has ended keeps its place")
		}
	}

	require.Equal(t, 1, l.accepts)
	require.Zero(t, n.admission.Counts().Open)
	require.LessOrEqual(t, l.sentTo[victim], l.heardFrom[victim], "an address that never answered got more than was sent in its name")
}

// checkDelivery is for both ends of a stream that is over.
func checkDelivery(t *testing.T, ends []*end, fatal, deadlines bool) {
	for i, reader := range ends {
		writer := ends[1-i]
		require.LessOrEqual(t, int64(reader.read), writer.Written())
		require.Zero(t, reader.Held())
		switch {
		case errors.Is(reader.readErr, io.EOF):
			require.EqualValues(t, writer.Written(), reader.read, "EOF on a stream that was cut short")
		case errors.Is(reader.readErr, protocol.ErrTerminated):
			require.True(t, deadlines, "a flow with no deadline was terminated")
		case reader.readErr != nil && !writer.closedEarly:
			require.True(t, fatal || reader.aborted || writer.aborted, "reading failed for no reason: %v", reader.readErr)
		}
		if writer.closeError() == nil && reader.readErr != nil && !reader.closedEarly {
			require.EqualValues(t, writer.Written(), reader.read, "Close claimed a delivery that did not happen")
		}
	}
}

// fillBacklog dials while another connection fills the accept queue, which is taken from it after a while.
func (n *network) fillBacklog(wait time.Duration) {
	n.admission = host.NewAdmission(host.Limits{Backlog: 1, MaxConns: 2}, [16]byte{1}, host.NoSlot)
	var p wire.Packet
	terms := n.settings.Terms(n.route)
	_, welcome := n.admission.Screen(n.now, &wire.Packet{Kind: wire.Hello}, wire.HelloSize, victim, terms, nil)
	require.NoError(n.t, p.Parse(welcome))
	p.Kind, p.ID = wire.Probe, p.Token
	verdict, _ := n.admission.Screen(n.now, &p, wire.HelloSize, victim, terms, nil)
	require.Equal(n.t, host.Admit, verdict)

	l := n.dial()
	n.run(wait)
	require.False(n.t, l.client.connected())
	n.admission.Dequeued()
	n.admission.End(n.now, p.ID, true)
}

// victim is an address that the client claims, and that never answers.
var victim = netip.MustParseAddrPort("[2001:db8::1]:9")

// spoof sends the server packets of the client's with the victim's address as their source.
func (n *network) spoof(packets int) {
	l := n.links[0]
	for token := range uint64(packets) {
		data := (&wire.Packet{Kind: wire.Response, ID: l.client.ID(), Token: token << 40}).Append(nil)
		n.enqueue(n.up, datagram{l, victim, data}, 0, true)
	}
}

func addSchedulers(n *network, random *rand.Rand, ends []*end) {
	if random.IntN(2) == 0 {
		n.speakPDQ(pick(random, 20e6, 1e9))
	}
	for _, e := range ends {
		if random.IntN(2) == 0 && e.Conn != nil {
			n.scheduleAt(n.newReceiver(pick(random, 20e6, 1e9)), e)
		}
	}
}

func scheduleRandomFlow(n *network, random *rand.Rand, e *end, deadlines bool) {
	size, deadline := 1+random.IntN(pick(random, 10, 3000, 200_000)), protocol.Never
	if deadlines && random.IntN(3) == 0 {
		deadline = n.now + pick(random, 0, ms, 50*ms, 5*time.Second)
	}
	if !e.ended && !e.closed && e.Schedule(int64(pick(random, size, size, size/2, 2*size, 0)), deadline) == nil {
		e.unwritten += size
	}
}

// act does one random thing to an end or to the network, and reports whether it may fairly break the whole connection.
func act(n *network, random *rand.Rand, e *end) (fatal bool) {
	switch choice := random.IntN(100); {
	case choice < 45 && !e.ended:
		e.unwritten += 1 + random.IntN(pick(random, 10, 3000, 40_000, 300_000))
	case choice < 45:
	case choice < 47:
		e.connection().full = true
		n.run(pick(random, 100*us, 5*ms, 300*ms))
		e.connection().full = false
	case choice < 48:
		n.crossTraffic(random.IntN(8), random.IntN(300))
	case choice < 50:
		n.spoof(1 + random.IntN(20))
	case choice < 55:
		e.paused = !e.paused
	case choice < 57:
		best := random.IntN(8)
		e.SetLevels(best, best+random.IntN(8-best))
	case choice < 58:
		e.SetSendBuffer(pick(random, stream.MinBuffer, 4<<20))
		e.SetReceiveBuffer(pick(random, stream.MinBuffer, 4<<20))
	case choice < 62:
		e.Declare(random.Int64N(100_000), random.IntN(2) == 0)
	case choice < 66:
		e.unwritten = 0 // a write deadline
		e.Retract()
	case choice < 72:
		e.connection().squeeze(random.IntN(2) == 0)
	case choice < 75:
		e.Flush()
	case choice < 78:
		e.tooBig(n.now, pick(random, 0, 100, 1280, 1500))
	case choice < 79:
		e.Tick(n.now, pick(random, ms, time.Second, time.Hour))
	case choice < 80:
		n.links[0].address = n.newAddress() // a NAT has rebound the client
		n.links[0].client.Flush()
	case choice < 84:
		e.unwritten, e.ended = 0, true
		e.CloseWrite()
	case choice < 87:
		e.closedEarly = true
		n.close(e)
	case choice < 88:
		e.aborted = true
		e.Abort(protocol.ErrReset)
	case choice < 93:
		fatal = choice == 88
		pick(random, n.up, n.down).SetFaults(fabric.Faults{Down: true})
		if n.run(pick(random, 20*ms, time.Second, 4*time.Second)); fatal {
			n.run(time.Minute)
		}
		fallthrough
	default:
		n.faults(randomFaults(n, random))
	}
	return fatal
}
