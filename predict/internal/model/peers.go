package model

import (
	"cmp"
	"hash/fnv"
	"iter"
	"slices"
)

const (
	maxPeers = 4096

	// minPeerFlows keeps a rank from giving away the very sizes that it is used to predict.
	minPeerFlows = 32
)

// A PeerID stands for a peer's name, at a fixed size.
type PeerID uint64

// IDOf returns the ID of a name: its 64-bit FNV-1a hash.
func IDOf(name string) PeerID {
	h := fnv.New64a()
	_, _ = h.Write([]byte(name)) // never fails
	return PeerID(h.Sum64())
}

// peerRanks numbers peers from 1, in order of their typical size, so that one
// threshold can part the peers that get small flows from those that get large ones.
type peerRanks map[PeerID]uint16

// rankPeers ranks the busiest peers of a trace.
func rankPeers(seen iter.Seq[Observation]) peerRanks {
	type tally struct {
		id           PeerID
		flows, codes int64
	}
	tallies := map[PeerID]tally{}
	for o := range seen {
		t := tallies[o.Peer]
		tallies[o.Peer] = tally{o.Peer, t.flows + 1, t.codes + int64(o.Size)}
	}
	var busy []tally
	for _, t := range tallies {
		if t.flows >= minPeerFlows {
			busy = append(busy, t)
		}
	}
	slices.SortFunc(busy, func(a, b tally) int { return cmp.Or(cmp.Compare(b.flows, a.flows), cmp.Compare(a.id, b.id)) })
	busy = busy[:min(len(busy), maxPeers)]
	slices.SortStableFunc(busy, func(a, b tally) int { return cmp.Compare(a.codes/a.flows, b.codes/b.flows) })
	ranks := make(peerRanks, len(busy))
	for i, t := range busy {
		ranks[t.id] = uint16(i + 1)
	}
	return ranks
}
