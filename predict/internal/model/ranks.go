package model

import (
	"cmp"
	"hash/fnv"
	"iter"
	"slices"
)

const (
	maxRanks = 4096

	// minRankedFlows keeps a rank from giving away the very sizes that it is used to predict.
	minRankedFlows = 32
)

// An ID stands for a peer's name or a label, at a fixed size.
type ID uint64

// IDOf returns the ID of a name: its 64-bit FNV-1a hash.
func IDOf(name string) ID {
	h := fnv.New64a()
	_, _ = h.Write([]byte(name)) // never fails
	return ID(h.Sum64())
}

// ranks numbers peers, or labels, from 1 in order of their typical size, so that one
// threshold can part those of small flows from those of large ones.
type ranks map[ID]uint16

func peerOf(o Observation) ID  { return o.Peer }
func labelOf(o Observation) ID { return o.Hints.Label }

// rankBusiest ranks the commonest peers or labels of a trace.
func rankBusiest(seen iter.Seq[Observation], idOf func(Observation) ID) ranks {
	type tally struct {
		id           ID
		flows, codes int64
	}
	tallies := map[ID]tally{}
	for o := range seen {
		id := idOf(o)
		t := tallies[id]
		tallies[id] = tally{id, t.flows + 1, t.codes + int64(o.Size)}
	}
	delete(tallies, 0) // no label
	var busy []tally
	for _, t := range tallies {
		if t.flows >= minRankedFlows {
			busy = append(busy, t)
		}
	}
	slices.SortFunc(busy, func(a, b tally) int { return cmp.Or(cmp.Compare(b.flows, a.flows), cmp.Compare(a.id, b.id)) })
	busy = busy[:min(len(busy), maxRanks)]
	slices.SortStableFunc(busy, func(a, b tally) int { return cmp.Compare(a.codes/a.flows, b.codes/b.flows) })
	ranked := make(ranks, len(busy))
	for i, t := range busy {
		ranked[t.id] = uint16(i + 1)
	}
	return ranked
}
