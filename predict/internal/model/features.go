package model

import (
	"slices"
	"time"

	"github.com/qclimb/qclimb/predict/internal/forest"
)

// Recent is how many past sizes a model sees.
const Recent = 5

// opening is where the start time stops rising. It can tell how a connection opens from how it
// goes on. A time that rose for ever would let trees memorise periods that never return.
const opening = 10 * time.Second

// The places of the features. Stored models depend on them, and on how each is computed.
// The ratios and mismatches follow from the sizes, but a tree cannot subtract.
const (
	featureStart    = 0
	featureGap      = 1
	featurePeer     = 2
	featureSizes    = 3                          // the last five, the latest first
	featureRatios   = featureSizes + Recent      // each earlier size to the latest
	featureMismatch = featureRatios + Recent - 1 // how far the sizes are from a cycle of 1 to 4

	// Version 2 adds the hints.
	featureFirstWrite = forest.NoBase + 1
	featureRequest    = forest.NoBase + 2
	featureLabel      = forest.NoBase + 3
	featureAsked      = forest.NoBase + 4 // the request before, since many protocols name a thing and then fetch it
)

// A History is what is known of a sequence of flows. Live connections, training and evaluation
// all take their features from it. The zero value has seen no flow.
type History struct {
	first, latest time.Duration // when those flows began
	sizes         [Recent]Code  // the latest first; 0 where there was none
	gap           Code
	asked         Code // the request that the last flow answered
	begun         bool
}

// Begin notes that a flow begins.
func (h *History) Begin(now time.Duration) {
	if !h.begun {
		h.first, h.latest, h.begun = now, now, true
		return
	}
	// From start to start, since neither a trace nor a sender knows when a flow ended.
	h.gap = CodeOf((now - h.latest).Microseconds())
	h.latest = max(h.latest, now)
}

// Asked returns the request that was last given to End.
func (h *History) Asked() Code { return h.asked }

// End notes the size and the request of the flow that began last, and reports whether the recent sizes changed.
func (h *History) End(size, request Code) (changed bool) {
	h.asked = request
	s := &h.sizes
	changed = s[0] != size || s[1] != size || s[2] != size || s[3] != size || s[4] != size
	s[0], s[1], s[2], s[3], s[4] = size, s[0], s[1], s[2], s[3]
	return changed
}

// AllOver reports whether each of the recent sizes is over the given one.
func (h *History) AllOver(size Code) bool { return slices.Min(h.sizes[:]) > size }

// Latest returns when the last flow began.
func (h *History) Latest() time.Duration { return h.latest }

// Given is what is known of a flow apart from its history, as features.
type Given struct {
	Peer, Label         uint16 // ranks
	FirstWrite, Request Code
}

// features describes the flow that began last.
func (h *History) features(x *forest.Vector, g Given) {
	x[featureStart] = CodeOf(min(h.latest-h.first, opening).Microseconds())
	x[featureGap] = h.gap
	x[featurePeer], x[featureLabel] = g.Peer, g.Label
	x[featureFirstWrite], x[featureRequest], x[featureAsked] = g.FirstWrite, g.Request, h.asked
	s := &h.sizes
	copy(x[featureSizes:], s[:])
	for lag := 1; lag < Recent; lag++ {
		x[featureRatios+lag-1] = (forest.MaxValue + s[lag] - s[0]) / 2
		var mismatch Code
		for i := lag; i < Recent; i++ {
			mismatch = max(mismatch, max(s[i], s[i-lag])-min(s[i], s[i-lag]))
		}
		x[featureMismatch+lag-1] = mismatch
	}
}
