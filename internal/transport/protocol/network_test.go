package protocol_test

import (
	"cmp"
	"math"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sort"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/qclimb/qclimb/congestion"
	"github.com/qclimb/qclimb/internal/lab/fabric"
	"github.com/qclimb/qclimb/internal/test/testenv"
	"github.com/qclimb/qclimb/internal/transport/flow"
	"github.com/qclimb/qclimb/internal/transport/pdq"
	"github.com/qclimb/qclimb/internal/transport/protocol"
	"github.com/qclimb/qclimb/internal/transport/protocol/host"
	"github.com/qclimb/qclimb/internal/transport/wire"
	"github.com/qclimb/qclimb/priority"
)

const (
	overhead = 28
	payload  = 1500 - overhead - wire.DataHeaderSize
	ms       = time.Millisecond
	us       = time.Microsecond
)

// gigabit is a datacenter port: a full packet takes 12 µs, and an empty round trip 100 µs.
var gigabit = fabric.PortConfig{Rate: 1e9, Delay: 50 * us, Buffer: 350_000, MarkAbove: 30_000}

// network joins clients to one server in virtual time. All links share the port in each direction.
type network struct {
	t         testing.TB
	now       time.Duration
	up, down  *fabric.Port[datagram] // towards the server, and back
	settings  *protocol.Settings
	dialler   *protocol.Settings // if not the same
	route     protocol.Route
	admission *host.Admission
	links     []*link
	ports     uint16
	batch     protocol.Batch
	linkSteps int

	checksWaits bool // after each round of sending

	// place gives a new link its hosts. By default each client is a host, and all share the server's.
	place    func() placement
	jitter   func() time.Duration // is added on the way to either port
	onTheWay []delayed            // in order of time

	// drop sees each packet as it is sent, and loses those for which it returns true.
	drop func(p *wire.Packet) bool
	// tamper sees each datagram as it is sent, and returns others to send before it.
	tamper     func(datagram []byte) [][]byte
	dropTrains bool // every GSO train is lost
	// arrived sees each packet as it arrives.
	arrived func(p *wire.Packet)

	schedulers map[*fabric.Port[datagram]]*pdq.Scheduler // of the ports, if they speak PDQ
	calls      []func()                                  // from a receiver's scheduler
}

type datagram struct {
	link    *link          // nil for cross traffic
	address netip.AddrPort // the client's, as the server sees it
	data    []byte
}

// placement is where a link's ends are. An end with no host is of a release that lacks scheduling by hosts.
type placement struct {
	clientHost, serverHost *host.Link
	delay                  time.Duration                // each way, before the port
	wall                   time.Duration                // the client's wall clock less the server's
	controller             func() congestion.Controller // the client's, if not the default
}

type delayed struct {
	at     time.Duration
	port   *fabric.Port[datagram]
	packet fabric.Packet[datagram]
}

type link struct {
	placement
	address           netip.AddrPort
	client, server    *end
	streams           map[wire.StreamID]pair // from the side that opened each
	accepts           int
	ended, sealed     bool
	sentTo, heardFrom map[netip.AddrPort]int // the server's bytes
	lastAt            map[*fabric.Port[datagram]]time.Duration
}

// pattern is what every application writes, over and over. Its length is prime, so no shift goes unseen.
var pattern = func() []byte {
	b := make([]byte, 1_000_003)
	_, _ = rand.NewChaCha8([32]byte{}).Read(b)
	return b
}()

func newNetwork(t testing.TB, port fabric.PortConfig, policy priority.Policy) *network {
	rules, err := flow.NewRules(policy)
	require.NoError(t, err)
	var numbers uint64
	n := &network{
		t: t, now: time.Hour, up: fabric.NewPort[datagram](port), down: fabric.NewPort[datagram](port),
		route: protocol.Route{MTU: 1500, Overhead: overhead},
		settings: &protocol.Settings{
			Rules:      rules,
			SendBuffer: 4 << 20, ReceiveBuffer: 4 << 20, Retries: host.Retries{PeerTimeout: 30 * time.Second},
			Unguessable: func() uint64 { numbers++; return numbers },
		},
	}
	server := new(host.Link)
	n.place = func() placement { return placement{clientHost: new(host.Link), serverHost: server} }
	n.admission = newAdmission(math.MaxInt)
	return n
}

func newAdmission(backlog int) *host.Admission {
	return host.NewAdmission(host.Limits{Backlog: backlog, MaxConns: math.MaxInt}, [16]byte{1}, host.NoSlot)
}

func (n *network) faults(f fabric.Faults) {
	n.up.SetFaults(f)
	f.Seed++
	n.down.SetFaults(f)
}

// unschedule leaves the order of later links' flows to the network.
func (n *network) unschedule() { n.place = func() placement { return placement{} } }

func (n *network) dial() *link {
	l := &link{
		placement: n.place(), address: n.newAddress(), client: new(end), server: new(end),
		sentTo: map[netip.AddrPort]int{}, heardFrom: map[netip.AddrPort]int{}, lastAt: map[*fabric.Port[datagram]]time.Duration{},
	}
	settings := *cmp.Or(n.dialler, n.settings)
	settings.WallClock = l.wall
	if l.controller != nil {
		settings.NewController = l.controller
	}
	l.client.open(settings, l.clientHost, func(s *protocol.Settings) *protocol.Conn { return protocol.Dial(n.now, s, n.route) })
	n.links = append(n.links, l)
	return l
}

func (n *network) newAddress() netip.AddrPort {
	n.ports++
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{192, 0, byte(n.ports >> 8), byte(n.ports)}), n.ports)
}

// connect dials, and waits until both ends are open and quiet.
func (n *network) connect() (client, server *end) {
	l := n.dial()
	n.until(20*time.Second, func() bool { return l.server.Conn != nil && l.client.Stats().PacketsReceived > 1 })
	n.run(5 * ms)
	return l.client, l.server
}

// send writes so many bytes in one Write, waits until they are read, and returns how long that took.
func (n *network) send(from, to *end, size int, limit time.Duration) time.Duration {
	n.t.Helper()
	start, want := n.now, from.written+from.unwritten+size
	from.unwritten += size
	n.until(limit, func() bool { return to.read == want })
	return n.now - start
}

func (n *network) run(d time.Duration) { n.advance(d, func() bool { return false }) }

func (n *network) until(limit time.Duration, done func() bool) {
	n.t.Helper()
	require.True(n.t, n.advance(limit, done), "not done after %v", limit)
}

func (n *network) advance(limit time.Duration, done func() bool) bool {
	const mostStepsInOneInstant = 100_000
	for stop, steps := n.now+limit, 0; ; steps++ {
		n.skipIfLongUnderRace()
		next := n.step()
		if done() {
			return true
		}
		if next > stop {
			n.now = stop
			return false
		}
		if next > n.now {
			n.now, steps = next, 0
		}
		if steps > mostStepsInOneInstant {
			require.FailNow(n.t, "a deadline stays in the past")
		}
	}
}

// skipIfLongUnderRace ends a long run early. It has one goroutine, so the race detector can only slow it, by twenty times.
func (n *network) skipIfLongUnderRace() {
	const mostLinkSteps = 10_000
	n.linkSteps += len(n.links)
	if testenv.Race && n.linkSteps > mostLinkSteps {
		n.t.Skip("too long for the race detector; it runs whole without")
	}
}

// step does all that is due now, and returns when there will be more.
func (n *network) step() time.Duration {
	for ; len(n.onTheWay) > 0 && n.onTheWay[0].at <= n.now; n.onTheWay = n.onTheWay[1:] {
		n.onTheWay[0].port.Enqueue(n.now, n.onTheWay[0].packet)
	}
	for _, port := range []*fabric.Port[datagram]{n.up, n.down} {
		for packet, ok := port.Dequeue(n.now); ok; packet, ok = port.Dequeue(n.now) {
			n.deliver(packet, port == n.up)
		}
	}
	for _, call := range n.calls {
		call()
	}
	n.calls = nil
	next := protocol.Never
	for _, l := range n.links {
		next = min(next, n.drive(l, l.client, n.up), n.drive(l, l.server, n.down))
	}
	for _, port := range []*fabric.Port[datagram]{n.up, n.down} {
		if at, ok := port.Next(); ok {
			next = min(next, at)
		}
	}
	if len(n.onTheWay) > 0 {
		next = min(next, n.onTheWay[0].at)
	}
	if len(n.calls) > 0 {
		return n.now
	}
	return next
}

func (n *network) deliver(packet fabric.Packet[datagram], toServer bool) {
	l := packet.Payload.link
	if l == nil {
		return
	}
	var p wire.Packet
	if l.sealed { // it is opened in place, and the port may deliver it twice
		packet.Payload.data = slices.Clone(packet.Payload.data)
	}
	if err := p.Parse(packet.Payload.data); err != nil {
		require.NotNil(n.t, n.tamper, err)
		return
	}
	if n.arrived != nil {
		n.arrived(&p)
	}
	arrival := protocol.Arrival{Size: len(packet.Payload.data), Marked: packet.TOS&3 == 3, NotECT: packet.TOS&3 == 0}
	e, back := l.client, n.up
	switch from := packet.Payload.address; {
	case toServer:
		e, back, arrival.From.Remote = l.server, n.down, from
		l.heardFrom[from] += arrival.Size
		if e.Conn == nil || l.ended || p.ID != e.ID() {
			n.screen(l, &p, &arrival)
		}
	case from != l.address:
		return // the client is not there
	}
	if e.Conn != nil {
		dialling := !e.connected()
		n.guardStreams(l, e)
		e.Receive(n.now, &p, &arrival)
		if dialling {
			n.transmit(l, e, back) // before the dial returns
		}
		n.drive(l, e, back)
	}
}

// screen is the listener's handling of a packet for which it has no connection.
func (n *network) screen(l *link, p *wire.Packet, arrival *protocol.Arrival) {
	route := n.route
	route.Peer = arrival.From
	verdict, answer := n.admission.Screen(n.now, p, arrival.Size, route.Peer.Remote, n.settings.Terms(route), nil)
	require.LessOrEqual(n.t, len(answer), arrival.Size, "an answer amplifies")
	if verdict == host.Admit {
		l.server.open(*n.settings, l.serverHost, func(s *protocol.Settings) *protocol.Conn { return protocol.Accept(n.now, s, route, p) })
		l.accepts++
	} else if len(answer) > 0 {
		n.enqueue(n.down, datagram{l, route.Peer.Remote, answer}, n.settings.Rules.Table.DSCP(int(p.ReplyLevel)), !p.Has(wire.NoECT))
	}
}

// drive runs one end's timers, application and transmitter, and returns its deadline.
func (n *network) drive(l *link, e *end, port *fabric.Port[datagram]) time.Duration {
	if e.Conn == nil {
		return protocol.Never
	}
	if e.Deadline() <= n.now {
		e.Tick(n.now, 0)
	}
	if e.Multiplexed() {
		n.driveStreams(e)
	} else if !e.closed && e.connected() {
		n.write(e)
		n.read(e)
	}
	n.transmit(l, e, port)
	if n.checksWaits {
		n.checkWaits(e)
	}
	if e.done() && e == l.server && !l.ended {
		l.ended = true
		n.admission.End(n.now, e.ID(), e.Outcome().Orderly)
	}
	return e.Deadline()
}

func (n *network) transmit(l *link, e *end, port *fabric.Port[datagram]) {
	for !e.full && len(e.held) > 0 {
		n.launch(l, e, port, e.held[0])
		e.PathChanged(n.now, protocol.Change{Kind: protocol.Released, Contents: e.held[0].Contents})
		e.held = e.held[1:]
	}
	for more := true; more; {
		more = e.Transmit(n.now, &n.batch, wire.Lanes-1) != protocol.Idle
		n.calls, e.ect = append(n.calls, n.batch.Wake...), n.batch.ECT
		for _, train := range n.batch.Trains {
			if !e.full {
				n.launch(l, e, port, train)
			} else if train.To == nil {
				train.Data = slices.Clone(train.Data)
				e.held, more = append(e.held, train), true
				e.PathChanged(n.now, protocol.Change{Kind: protocol.Held, Contents: train.Contents})
			}
		}
	}
}

func (n *network) launch(l *link, e *end, port *fabric.Port[datagram], train protocol.Train) {
	address := l.address
	if e == l.server {
		address = cmp.Or(train.To, new(e.Peer())).Remote
		l.sentTo[address] += len(train.Data)
	}
	if n.dropTrains && len(train.Data) > train.Segment {
		return
	}
	for data := range slices.Chunk(train.Data, train.Segment) {
		if n.tamper != nil {
			for _, forged := range n.tamper(slices.Clone(data)) {
				n.enqueue(port, datagram{l, address, forged}, train.DSCP, e.ect)
			}
		}
		n.enqueue(port, datagram{l, address, slices.Clone(data)}, train.DSCP, e.ect)
	}
}

func (n *network) enqueue(port *fabric.Port[datagram], d datagram, dscp uint8, ect bool) {
	data := d.data
	if n.drop != nil {
		var p wire.Packet
		if p.Parse(data) == nil && n.drop(&p) {
			return
		}
	}
	if n.schedulers != nil {
		n.schedule(port, data)
	}
	packet, at := fabric.Packet[datagram]{Size: len(data) + overhead, TOS: dscp << 2, Payload: d}, n.now+d.link.delay
	if ect {
		packet.TOS |= 2
	}
	if n.jitter != nil {
		at = max(at+n.jitter(), d.link.lastAt[port]) // which keeps each direction in order
		d.link.lastAt[port] = at
	}
	if at == n.now {
		port.Enqueue(n.now, packet)
		return
	}
	i := sort.Search(len(n.onTheWay), func(i int) bool { return n.onTheWay[i].at > at })
	n.onTheWay = slices.Insert(n.onTheWay, i, delayed{at, port, packet})
}

// crossTraffic puts other hosts' packets on the port towards the server.
func (n *network) crossTraffic(level, packets int) {
	for range packets {
		n.up.Enqueue(n.now, fabric.Packet[datagram]{Size: 1500, TOS: n.settings.Rules.Table.DSCP(level) << 2})
	}
}

// dropOnce loses the first sending of each data packet that matches.
func (n *network) dropOnce(match func(p *wire.Packet) bool) (dropped *int) {
	dropped = new(int)
	seen := map[int64]bool{}
	n.drop = func(p *wire.Packet) bool {
		if p.Kind != wire.Data || seen[p.Offset] {
			return false
		}
		seen[p.Offset] = true
		if !match(p) {
			return false
		}
		*dropped++
		return true
	}
	return dropped
}
