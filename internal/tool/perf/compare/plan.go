package compare

import (
	"math"
	"time"

	"github.com/qclimb/qclimb/internal/lab/demo"
	"github.com/qclimb/qclimb/internal/lab/fct"
	"github.com/qclimb/qclimb/internal/lab/workload"
)

const (
	// usualScale makes web-search sizes those of docs/performance.md, whose largest is within perf.MaxFlow.
	usualScale = 0.25
	// largeAbove is the class's bound at usualScale. That of package fct would leave it empty.
	largeAbove = 1_000_000
	// leastFlows make a round. Where fewer would fit, sizes and the classes' bounds shrink together.
	leastFlows = 60
	// meanSize is that of web-search flows at usualScale.
	meanSize = 430_000
)

// Offer is the traffic that each transport carries. Rates are in bits per second, with headers.
type Offer struct {
	Servers      []string `json:"servers"`
	LinkRate     float64  `json:"link_bits_per_second"`
	LinkMeasured bool     `json:"link_measured"`
	Rate         float64  `json:"bits_per_second"`
	Capped       bool     `json:"capped"` // Settings.MaxRate lowered the load
	Flows        int      `json:"flows"`  // over all the rounds planned
	Bytes        int64    `json:"bytes"`
	SmallBelow   int64    `json:"small_below_bytes"`
	LargeAbove   int64    `json:"large_above_bytes"`
}

// plan returns each round's flows. They differ, so that the spread over the rounds includes the luck of the draw.
func plan(s Settings, link float64) (Offer, [][]demo.Flow) {
	offer := Offer{LinkRate: link, LinkMeasured: s.LinkRate == 0, Rate: min(s.Load*link, s.MaxRate), Capped: s.Load*link > s.MaxRate}
	for _, server := range s.Servers {
		offer.Servers = append(offer.Servers, server.Address)
	}
	window := time.Duration(arrivalShare * float64(s.Duration) / (2 * Rounds))
	shrink := min(1, offer.Rate/8*window.Seconds()/(leastFlows*meanSize))
	offer.SmallBelow, offer.LargeAbove = int64(math.Ceil(shrink*fct.SmallBelow)), int64(math.Ceil(shrink*largeAbove))
	sizes := workload.WebSearch.Scaled(usualScale * shrink)

	rounds := make([][]demo.Flow, Rounds)
	for round := range rounds {
		p := demo.NewPlan(demo.FromDistribution(sizes, uint64(round+1)), demo.Settings{Load: offer.Rate / link, Rate: link, Duration: window})
		for i := range p.Flows {
			p.Flows[i].Server = (offer.Flows + i) % len(s.Servers)
		}
		rounds[round] = p.Flows
		offer.Flows += len(p.Flows)
		offer.Bytes += p.Bytes()
	}
	return offer, rounds
}
