package sim

import (
	"math/rand/v2"
	"slices"
	"time"

	"github.com/qclimb/qclimb/internal/lab/fabric"
	"github.com/qclimb/qclimb/internal/transport/wire"
)

const (
	mtu         = 1500
	ipOverhead  = 20 + 8 // IPv4 and UDP
	fullPayload = mtu - ipOverhead - wire.DataHeaderSize
	ackSize     = ipOverhead + wire.HeaderSize + 35

	ect0, ce = 0b10, 0b11
)

// wireBytes is what a flow of so many bytes takes up in full packets.
func wireBytes(size int64) int64 {
	return size + (size+fullPayload-1)/fullPayload*(mtu-fullPayload)
}

// network moves packets through a fabric's ports, and keeps the time.
type network struct {
	Fabric
	now    time.Duration
	busy   agenda[int32] // the hops that hold packets
	timers agenda[*timer]

	hops   []hop // a link is two, side by side: towards the spines, and back
	spare  []*packet
	seed   uint64
	losses *rand.Rand
	parsed wire.Packet // scratch space
}

// hop is one direction of a link, with the port that feeds it.
type hop struct {
	port
	scheduler scheduler // may be nil
	rate      float64
	busy      bool
	drained   func() // if set, is called after each packet has left
}

type port interface {
	Enqueue(now time.Duration, pkt fabric.Packet[*packet]) bool
	Next() (time.Duration, bool)
	Dequeue(now time.Duration) (fabric.Packet[*packet], bool)
	Queued() int
	Stats() fabric.PortStats
}

// route is the hops from one endpoint to another.
type route struct {
	hops  []int32
	lossy int // the place of the one that loses packets
	to    endpoint
}

type endpoint interface {
	receive(p *packet, marked bool)
	// lost tells of a packet that was on its way here. Only statistics may use that.
	lost(p *packet)
}

// packet carries a real header. Of its payload only the length travels, which saves most of the copying; but frames travel whole.
type packet struct {
	route   *route
	hop     int
	header  []byte
	payload int

	// These stand in for a header in pFabric's packets.
	rank, number int64
	flow, serial int
}

func (p *packet) Rank() (int64, int) { return p.rank, p.flow }

// newNetwork has newPort make each port.
func newNetwork(f Fabric, seed uint64, newPort func(*network, fabric.PortConfig, bool) port) *network {
	// Time starts late enough for connections to have opened in the past.
	n := &network{Fabric: f, now: time.Second, seed: seed, losses: rand.New(rand.NewPCG(seed, 2))}
	n.hops = make([]hop, 2*(f.Hosts()+f.Racks*f.Spines))
	for i := range n.hops {
		edge := i < 2*f.Hosts()
		config := fabric.PortConfig{Rate: f.CoreRate, Delay: f.Delay, Buffer: f.Buffer, MarkAbove: max(f.MarkAbove, 0)}
		if edge {
			config.Rate = f.Rate
		}
		n.hops[i] = hop{port: newPort(n, config, edge && i%2 == 0), rate: config.Rate}
	}
	return n
}

// routes returns the way there and back for a pair's nth connection. ECMP gives it one spine for good,
// and the same under every scheme. A pair's connections take the spines in turn, as subflows need.
func (n *network) routes(src, dst, nth int) (there, back route) {
	there.hops = []int32{int32(2 * src)}
	if from, to := src/n.PerRack, dst/n.PerRack; from != to {
		hash := rand.NewPCG(n.seed, uint64(src)<<32|uint64(dst)).Uint64()
		spine := n.Hosts() + (int(hash%uint64(n.Spines))+nth)%n.Spines
		there.hops = append(there.hops, int32(2*(spine+from*n.Spines)), int32(2*(spine+to*n.Spines)+1))
	}
	there.hops = append(there.hops, int32(2*dst+1))
	there.lossy = len(there.hops) - 1
	for _, hop := range slices.Backward(there.hops) {
		back.hops = append(back.hops, hop^1)
	}
	return there, back
}

func (n *network) newPacket(r *route) *packet {
	if len(n.spare) == 0 {
		return &packet{route: r}
	}
	p := n.spare[len(n.spare)-1]
	n.spare = n.spare[:len(n.spare)-1]
	p.route, p.hop = r, 0
	return p
}

// forward offers a packet to its next hop.
func (n *network) forward(pkt fabric.Packet[*packet]) {
	p := pkt.Payload
	i := p.route.hops[p.hop]
	h := &n.hops[i]
	lost := n.Loss > 0 && p.hop == p.route.lossy && n.losses.Float64() < n.Loss
	if h.scheduler != nil && !lost {
		n.request(h, pkt)
	}
	if lost || !h.Enqueue(n.now, pkt) {
		n.drop(p)
	} else if !h.busy {
		at, _ := h.Next()
		h.busy = true
		n.busy.add(at, i)
	}
}

func (n *network) drop(p *packet) {
	p.route.to.lost(p)
	n.spare = append(n.spare, p)
}

func (n *network) next() time.Duration { return min(n.busy.next(), n.timers.next()) }

// step does the next thing. There must be one.
func (n *network) step() {
	if n.timers.next() < n.busy.next() {
		e := n.timers[0]
		if n.timers.removeFirst(); e.at == e.who.at {
			n.now, e.who.at = e.at, 0
			e.who.fire()
		}
		return
	}
	h := &n.hops[n.busy[0].who]
	n.now = n.busy[0].at
	pkt, _ := h.Dequeue(n.now)
	if at, more := h.Next(); more {
		n.busy.postponeFirst(at)
	} else {
		h.busy = false
		n.busy.removeFirst()
	}
	p := pkt.Payload
	if h.scheduler != nil {
		n.grant(&n.hops[p.route.hops[p.hop]^1], p)
	}
	p.hop++
	if p.hop < len(p.route.hops) {
		n.forward(pkt)
	} else {
		p.route.to.receive(p, pkt.TOS&ce == ce)
		n.spare = append(n.spare, p)
	}
	if h.drained != nil {
		h.drained()
	}
}
