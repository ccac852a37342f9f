// Package priority chooses the queue for each packet of a flow, by Algorithm 1 of
// "Flow Scheduling with Imprecise Knowledge" (QCLIMB, NSDI 2024).
//
// A level is the number of a switch queue, and 0 is served first. All hosts that
// share a switch should use one [Policy], so that a level means the same to each.
package priority

import (
	"fmt"
	"math"
	"slices"
	"time"
)

// MaxQueues is the most levels that a policy can have.
const MaxQueues = 8

// Policy says how flows map to queues. The zero value is the default, and suits most users.
type Policy struct {
	// Queues is the number of levels, from 1 to 8. Zero means as many as Thresholds
	// or DSCP imply, or else 8. With one queue the transport is plain DCTCP.
	Queues int

	// Thresholds are the Queues-1 rising byte counts that divide the levels: a count
	// up to Thresholds[i] gets level i or better. Nil means a geometric series.
	Thresholds []int64

	// DSCP is the code point of each level. Nil means the first Queues-1 of
	// 46, 40, 36, 32, 24, 16 and 8, and then 0, which untagged traffic shares.
	DSCP []uint8

	// Slack is how many bytes past its lower bound a flow keeps the top level (the
	// paper's S). Zero means the first threshold; a negative value means none.
	Slack int64

	// IdleGap is the pause after which a Write begins a new flow. Zero means 10 ms.
	IdleGap time.Duration

	// Aging bounds starvation: each time a connection's packets have waited this long
	// with none delivered, its flow rises one level. Zero means never.
	Aging time.Duration

	// HostQueues, from 2 to 8, gives the sending host that many queues of its own, as in NOS2.
	// Each host learns their thresholds from its own flows, so that an equal share ends in
	// each. Zero means that the host serves its connections by their level in the switch.
	HostQueues int

	// IgnoreWriteLength stops the length of a Write from counting as knowledge of
	// the flow's size, and IgnorePredictions does so for the forest's bounds.
	// With both set, tagging is PIAS's: by bytes sent alone.
	IgnoreWriteLength bool
	IgnorePredictions bool
}

// Paper returns the QCLIMB paper's algorithm and settings. Writes tell nothing, so a flow starts at the level of its predicted
// lower bound, climbs, and drops to the lowest past its upper one. The thresholds are those that PIAS published for
// web search at load 0.7, so flows under 1.4 MB all share the top queue, and the slack is 100 KB.
func Paper() Policy {
	const packet = 1460
	return Policy{
		Thresholds: []int64{999 * packet, 1305 * packet, 1564 * packet, 1763 * packet, 1956 * packet, 2149 * packet, 2309 * packet},
		Slack:      100_000, IgnoreWriteLength: true,
	}
}

// BesideTCP returns a policy for switches that serve their queues in strict priority and cannot guarantee untagged
// traffic a share. Only a flow's last 16 KiB goes ahead of that traffic. The hosts order the rest, as on any network.
func BesideTCP() Policy { return Policy{DSCP: []uint8{46, 40, 0, 0, 0, 0, 0, 0}} }

// Compile checks the policy and fills in its defaults.
func (p Policy) Compile() (*Table, error) {
	switch {
	case p.Queues != 0:
	case p.Thresholds != nil:
		p.Queues = len(p.Thresholds) + 1
	case p.DSCP != nil:
		p.Queues = len(p.DSCP)
	default:
		p.Queues = MaxQueues
	}
	if p.Queues < 1 || p.Queues > MaxQueues {
		return nil, fmt.Errorf("priority: %d queues; there must be 1 to %d", p.Queues, MaxQueues)
	}
	p.Thresholds, p.DSCP = slices.Clone(p.Thresholds), slices.Clone(p.DSCP)
	if p.Thresholds == nil {
		p.Thresholds = geometric(p.Queues)
	}
	if p.DSCP == nil {
		p.DSCP = []uint8{46, 40, 36, 32, 24, 16, 8, 0}[:p.Queues]
		p.DSCP[p.Queues-1] = 0
	}
	if err := p.check(); err != nil {
		return nil, fmt.Errorf("priority: %w", err)
	}
	if p.Slack == 0 && p.Queues > 1 {
		p.Slack = p.Thresholds[0]
	}
	if p.IdleGap == 0 {
		p.IdleGap = 10 * time.Millisecond
	}
	return &Table{p}, nil
}

func (p Policy) check() error {
	switch {
	case len(p.Thresholds) != p.Queues-1:
		return fmt.Errorf("%d queues need %d thresholds, not %d", p.Queues, p.Queues-1, len(p.Thresholds))
	case len(p.DSCP) != p.Queues:
		return fmt.Errorf("%d queues need %d DSCP values, not %d", p.Queues, p.Queues, len(p.DSCP))
	case slices.Max(p.DSCP) > 63:
		return fmt.Errorf("DSCP %d is above 63", slices.Max(p.DSCP))
	case p.HostQueues < 0 || p.HostQueues == 1 || p.HostQueues > MaxQueues:
		return fmt.Errorf("%d host queues; there must be 2 to %d, or 0", p.HostQueues, MaxQueues)
	case p.IdleGap < 0:
		return fmt.Errorf("the policy's IdleGap must not be negative, but is %v", p.IdleGap)
	case p.Aging < 0:
		return fmt.Errorf("the policy's Aging must not be negative, but is %v", p.Aging)
	}
	var previous int64
	for _, threshold := range p.Thresholds {
		if threshold <= previous {
			return fmt.Errorf("thresholds must be positive and rising, but %d follows %d", threshold, previous)
		}
		previous = threshold
	}
	return nil
}

// geometric spreads the thresholds evenly, on a log scale, between 2^10 and 2^26 bytes.
// Eight queues get 4 KiB, 16 KiB and so on to 16 MiB; two get 256 KiB.
func geometric(queues int) []int64 {
	thresholds := make([]int64, queues-1)
	for i := range thresholds {
		thresholds[i] = 1 << int(math.Round(10+16*float64(i+1)/float64(queues)))
	}
	return thresholds
}
