package predict

import (
	"math"

	"github.com/qclimb/qclimb/predict/internal/model"
)

// A guard decides whether a model may steer. It keeps a debt, counted in flows: a flow within
// its bounds pays off one, a miss adds many, and the model is trusted while it owes nothing.
type guard struct{ debt int32 }

const (
	probation    = 64   // the debt at the start
	maxDebt      = 8192 // so that a model can recover from any past
	maxCredit    = 16   // so that an odd near miss is forgiven
	nearMissCost = 8
	maxMissCost  = 200

	// The embedded model misses at each change of pattern. Where patterns last a few
	// dozen flows, its hits gain far more than those misses lose.
	embeddedMissCost = 8

	// A small flow queued with large ones waits about as long as they take. So once the lower
	// bound is over 2^gravity times the size, each doubling multiplies the cost by 2^steepness.
	gravity, steepness = 4, 3

	// A flow of fewer bytes counts as this many: it takes a round trip however small it is.
	fewPackets = 4096
)

func newGuard() guard { return guard{debt: probation} }

func (g *guard) trusts() bool { return g.debt <= 0 }

// farFromTrust reports whether the model is worse off than an untried one.
func (g *guard) farFromTrust() bool { return g.debt > probation }

// pardon gives a retrained model the standing of an untried one, or its forerunner's if that is better.
func (g *guard) pardon() { g.debt = min(g.debt, probation) }

// missCost returns the price of a harmful miss. Whoever trains a model accepts the misses that
// its beta allows, so it takes about twice as many to keep it in debt.
func missCost(beta float64) int32 {
	return int32(math.Round(min(max(beta/(1-beta)/2, 1), maxMissCost)))
}

// judge books one flow against the bounds that it was given.
func (g *guard) judge(size, lower, upper model.Code, missCost int32) {
	switch {
	case size > upper: // its tail went to the lowest queue
		g.fine(missCost)
	case size >= lower:
		g.debt = max(g.debt-1, -maxCredit)
	case lower-size <= model.Doubling: // it went to its own queue or the next
		g.fine(min(nearMissCost, missCost))
	default:
		doublings := (int(lower) - int(max(size, model.CodeOf(fewPackets)))) / model.Doubling
		g.fine(missCost << min(max(doublings-gravity, 0)*steepness, 16))
	}
}

func (g *guard) fine(cost int32) { g.debt = min(g.debt+cost, maxDebt) }
