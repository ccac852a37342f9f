package sim

import (
	"github.com/qclimb/qclimb/internal/transport/flow"
	"github.com/qclimb/qclimb/internal/transport/protocol/host"
)

// egress puts the product's order in front of a host's link, which stands for a socket that holds two packets.
type egress struct {
	link  *hop
	order host.Egress[*end]
}

func (h *hosts) addEgresses() {
	// Hosts have been up long enough to know their flows' sizes.
	const known = 4096
	h.settings.FlowSizes = new(flow.Host)
	past := flow.NewTagger(h.rules, nil, h.settings.FlowSizes)
	for i := range known {
		past.Declare(0, false)
		past.Announce(0, h.flows[i%len(h.flows)].Size, false)
		past.Sent(0, past.Announced())
	}
	h.egresses = make([]egress, h.Hosts())
	for i := range h.egresses {
		g := &h.egresses[i]
		g.link = &h.hops[2*i]
		g.link.drained = g.serve
	}
}

func (g *egress) full() bool { return g.link.Queued() > 2*mtu }

func (g *egress) serve() {
	for served := true; served && !g.full(); {
		served = g.order.Serve((*end).takeTurn)
	}
}

// worst returns the lowest level that may send now, or -1.
func (e *end) worst() int {
	switch {
	case e.egresses == nil:
		return host.LowestLevel
	case e.egresses[e.src].full():
		return -1
	}
	return e.egresses[e.src].order.Worst()
}

func (e *end) awaitTurn(level int) {
	if e.turns&(1<<level) == 0 {
		e.turns |= 1 << level
		e.egresses[e.src].order.Join(e, level)
	}
}

func (e *end) takeTurn(level int) {
	e.turns &^= 1 << level
	if e.core != nil {
		e.transmit()
	}
}
