package sim

import (
	"context"
	"time"

	"github.com/qclimb/qclimb/internal/lab/fabric"
	"github.com/qclimb/qclimb/internal/lab/fct"
)

// pFabric (Alizadeh et al., SIGCOMM 2013) counts on drops and on timeouts of microseconds. The
// product's timers would cripple it, so it alone has a transport of its own, with TCP's header.
// bench/studies/simulator.md says how it differs from the paper's.
const (
	tcpHeader  = 40
	tcpPayload = mtu - tcpHeader

	roundTripsPerTimeout = 3
	pipesPerBuffer       = 2
)

type pFabric struct {
	*simulation
	size     func(flow int) int64 // as the sender believes it
	slots    slots[pFabricPath]
	hosts    []pFabricHost
	timeout  time.Duration
	window   int // packets
	counters fct.Counters
}

type pFabricPath struct {
	nth  int
	busy bool
}

func exactPFabric(_ context.Context, s *simulation, c Config) (transport, error) {
	return newPFabric(s, c, func(i int) int64 { return s.flows[i].Size }), nil
}

func predictedPFabric(ctx context.Context, s *simulation, c Config) (transport, error) {
	sizes, err := estimates(ctx, c)
	return newPFabric(s, c, func(i int) int64 { return sizes[i] }), err
}

func newPFabric(s *simulation, c Config, size func(int) int64) *pFabric {
	pipe := c.Fabric.pipe()/mtu + 1
	s.network = newNetwork(c.Fabric, c.Seed, func(n *network, port fabric.PortConfig, inHost bool) port {
		port.Buffer = int(min(pipesPerBuffer*float64(pipe*mtu)*max(port.Rate/c.Fabric.Rate, 1), maxBuffer))
		if inHost {
			port.Buffer = 0 // no limit
		}
		return fabric.NewRankedPort(port, n.drop)
	})
	t := &pFabric{
		simulation: s, size: size, slots: slots[pFabricPath]{}, hosts: make([]pFabricHost, c.Fabric.Hosts()),
		timeout: roundTripsPerTimeout * c.Fabric.roundTrip(), window: pipe,
	}
	for i := range t.hosts {
		h := &t.hosts[i]
		h.network, h.timer.fire = s.network, h.send
	}
	return t
}

func (t *pFabric) count(o *Outcome) { o.Counters = t.counters }

func (t *pFabric) start(index int) {
	flow := t.flows[index]
	path := t.slots.take(flow, func(p *pFabricPath) bool { return !p.busy }, func(nth int) *pFabricPath { return &pFabricPath{nth: nth} })
	path.busy = true
	f := &pFabricFlow{pFabric: t, index: index, path: path, host: &t.hosts[flow.Src]}
	f.packets = (flow.Size + tcpPayload - 1) / tcpPayload
	f.there, f.back = t.routes(flow.Src, flow.Dst, path.nth)
	f.there.to, f.back.to, f.timer.fire = &f.receiver, f, f.tick
	f.receiver.flow = f
	f.host.offer(f)
}
