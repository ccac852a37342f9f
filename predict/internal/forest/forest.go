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
	Features = 21
	MaxTrees = 128
	MaxDepth = 20

	// MaxValue is the largest feature or target. Three times as much must fit in 15 bits.
	MaxValue = 41<<8 - 1

	// NoBase is the base of a leaf that holds its targets as they are. No feature has its number.
	NoBase = 16

	// Whole is the unit of probability: shares are in millionths.
	Whole = 1_000_000
)

// A Vector holds the features of one observation, each at most MaxValue. The one at NoBase is zero.
type Vector [Features]uint16

// base returns the value from which a leaf with base b measures.
func (x *Vector) base(b uint8) int32 {
	return int32(x[b])
}

func (x *Vector) lacks(base uint8) bool { return base != NoBase && x[base] == 0 }

// A Forest never changes once it is made, and is safe for concurrent use.
type Forest struct {
	tails    [2]tail // by side
	roots    []uint32
	nodes    []node
	leaves   []leaf
	depth    int
	features uint8          // how many its encoding may use
	uses     [Features]bool // by feature or base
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

// Bounds are what a forest says of one target.
type Bounds struct {
	// Lower and Upper are the quantiles that the forest was grown for.
	// Should they cross, which only a hand-made encoding can cause, both are the lower.
	Lower, Upper uint16

	// Least is the least target in a typical one of the reached leaves: how far Lower may be wrong.
	Least uint16
}

// A call's scratch space is on the stack of every goroutine that writes, so it is sized to the forest.
const fewTrees, usualTrees = 8, 32

// Bounds returns the bounds of the target, given x.
func (f *Forest) Bounds(x *Vector) Bounds {
	switch {
	case len(f.roots) <= fewTrees:
		return f.boundsOfFew(x)
	case len(f.roots) <= usualTrees:
		return f.boundsOfUsual(x)
	}
	return f.boundsOfMost(x)
}

//go:noinline
func (f *Forest) boundsOfFew(x *Vector) Bounds {
	return f.bounds(x, make([]uint32, fewTrees), make([]sketch, fewTrees))
}

//go:noinline
func (f *Forest) boundsOfUsual(x *Vector) Bounds {
	return f.bounds(x, make([]uint32, usualTrees), make([]sketch, usualTrees))
}

//go:noinline
func (f *Forest) boundsOfMost(x *Vector) Bounds {
	return f.bounds(x, make([]uint32, MaxTrees), make([]sketch, MaxTrees))
}

func (f *Forest) bounds(x *Vector, reached []uint32, scratch []sketch) Bounds {
	reached = reached[:len(f.roots)]
	f.descend(x, reached)
	reached = slices.DeleteFunc(reached, func(i uint32) bool { return x.lacks(f.leaves[i].base) })
	if len(reached) == 0 {
		return Bounds{Upper: MaxValue}
	}
	lo, hi := f.quantile(low, x, reached, scratch), -f.quantile(high, x, reached, scratch)
	return Bounds{Lower: clamp(min(lo, hi)), Upper: clamp(hi), Least: clamp(f.least(x, reached))}
}

// least returns the median of a few leaves' least targets. One freak sample then does not settle it.
func (f *Forest) least(x *Vector, reached []uint32) int32 {
	var sorted [fewTrees]int32
	reached = reached[:min(len(reached), len(sorted))]
	for t, i := range reached {
		l := &f.leaves[i]
		v := l.sketches[low].point(0) + x.base(l.base)
		for before := range t {
			sorted[before], v = min(sorted[before], v), max(sorted[before], v)
		}
		sorted[t] = v
	}
	return sorted[len(reached)/2]
}

// descend finds the leaf that x reaches in each tree. All trees take a step in turn, without
// a branch, so that the processor overlaps their loads and has nothing to mispredict.
func (f *Forest) descend(x *Vector, reached []uint32) {
	var padded [32]uint16 // a power of two needs no check of the index
	copy(padded[:], x[:])
	nodes := f.nodes
	copy(reached, f.roots)
	for range f.depth {
		for t, at := range reached {
			n := &nodes[at]
			exceeds := (uint32(n.threshold) - uint32(padded[n.feature%32])) >> 31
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
