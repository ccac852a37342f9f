// Package forest is a quantile regression forest (Meinshausen, JMLR 2006) over small integers.
//
// It has one addition. A leaf may hold its targets as differences from a feature, its base,
// so that one leaf can say "the same as last time" for values of any magnitude.
// A base of zero is a missing one, and a tree whose leaf needs it has no say.
package forest

import (
	"math"
	"slices"
)

// Limits of the representation.
const (
	Features = 16
	MaxTrees = 128
	MaxDepth = 20

	// MaxValue is the largest feature or target. Three times as much must fit in 15 bits.
	MaxValue = 41<<8 - 1

	// NoBase is the base of a leaf that holds its targets as they are.
	NoBase = Features

	// Whole is the unit of probability: shares are in millionths.
	Whole = 1_000_000
)

// A Vector holds the features of one observation, each at most MaxValue.
type Vector [Features]uint16

// base returns the value from which a leaf with base b measures.
func (x *Vector) base(b uint8) int32 {
	if b >= NoBase {
		return 0
	}
	return int32(x[b])
}

func (x *Vector) lacks(base uint8) bool { return base < NoBase && x[base] == 0 }

// A Forest never changes once it is made, and is safe for concurrent use.
type Forest struct {
	tails  [2]tail // by side
	roots  []uint32
	nodes  []node
	leaves []leaf
	depth  int
	uses   [Features + 1]bool // by feature or base
}

// A node sends a vector to nodes[next], or to the node after that if the feature exceeds the
// threshold. A node that is a leaf leads to itself, so a descent needs no test for its end.
type node struct {
	next      uint32
	leaf      uint32
	threshold uint16
	feature   uint8
}

const neverExceeded = math.MaxUint16

// A leaf describes the training targets that reached it, less their base.
type leaf struct {
	sketches [2]sketch // by side
	base     uint8
}

// Bounds returns the quantiles of the target, given x, that the forest was grown for.
// Should they cross, which only a hand-made encoding can cause, both are the lower.
func (f *Forest) Bounds(x *Vector) (lower, upper uint16) {
	var scratch [MaxTrees]uint32
	reached := scratch[:len(f.roots)]
	f.descend(x, reached)
	reached = slices.DeleteFunc(reached, func(i uint32) bool { return x.lacks(f.leaves[i].base) })
	if len(reached) == 0 {
		return 0, MaxValue
	}
	lo, hi := f.quantile(low, x, reached), -f.quantile(high, x, reached)
	return clamp(min(lo, hi)), clamp(hi)
}

// descend finds the leaf that x reaches in each tree. All trees take a step in turn, without
// a branch, so that the processor overlaps their loads and has nothing to mispredict.
func (f *Forest) descend(x *Vector, reached []uint32) {
	nodes := f.nodes
	copy(reached, f.roots)
	for range f.depth {
		for t, at := range reached {
			n := &nodes[at]
			exceeds := (uint32(n.threshold) - uint32(x[n.feature%Features])) >> 31
			reached[t] = n.next + exceeds
		}
	}
	for t, at := range reached {
		reached[t] = nodes[at].leaf
	}
}

// Uses reports whether the bounds can depend on a feature.
func (f *Forest) Uses(feature int) bool { return f.uses[feature] }

// Outside returns the share of targets that the bounds are meant to miss, in millionths.
func (f *Forest) Outside() int { return int(f.tails[low].share + f.tails[high].share) }

func clamp(v int32) uint16 { return uint16(min(max(v, 0), MaxValue)) }
