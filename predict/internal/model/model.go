// Package model applies the forest to flows: their features, training and the stored format.
package model

import (
	"cmp"
	"slices"
	"time"

	"github.com/qclimb/qclimb/predict/internal/forest"
)

// A Flow is one record of a trace.
type Flow struct {
	Time  time.Duration
	Peer  string
	Size  int64
	Hints Hints
}

// A Model is a forest, and the peers and labels that it knows. It never changes.
type Model struct {
	forest        *forest.Forest
	peers, labels ranks
	version       uint16 // of its stored form
}

// Bounds are codes of sizes.
type Bounds = forest.Bounds

// Bounds returns the bounds on the flow that began last in h.
func (m *Model) Bounds(h *History, g Given) Bounds {
	var x forest.Vector
	h.features(&x, g)
	return m.forest.Bounds(&x)
}

// Rank returns the feature that stands for a peer, or 0 if the model does not know it.
func (m *Model) Rank(peer ID) uint16 { return m.peers[peer] }

// LabelRank is like Rank, for a label.
func (m *Model) LabelRank(label string) uint16 {
	if len(m.labels) == 0 {
		return 0
	}
	return m.labels[LabelID(label)]
}

// UsesHints reports whether bounds can depend on hints.
func (m *Model) UsesHints() bool {
	return slices.ContainsFunc(span(featureFirstWrite, forest.Features), func(f uint8) bool { return m.forest.Uses(int(f)) })
}

// UsesTime reports whether bounds can change while the recent sizes do not.
func (m *Model) UsesTime() bool { return m.forest.Uses(featureStart) || m.forest.Uses(featureGap) }

// Beta returns the share of flows that the bounds are meant to hold for.
func (m *Model) Beta() float64 { return float64(forest.Whole-m.forest.Outside()) / forest.Whole }

// ByTime returns the indexes of flows in the order that they began. Ties keep their order.
func ByTime(flows []Flow) []int {
	order := make([]int, len(flows))
	for i := range order {
		order[i] = i
	}
	slices.SortFunc(order, func(a, b int) int {
		return cmp.Or(cmp.Compare(flows[a].Time, flows[b].Time), cmp.Compare(a, b))
	})
	return order
}
