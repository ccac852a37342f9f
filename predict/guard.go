package predict

import (
	"math"

	"github.com/qclimb/qclimb/predict/internal/model"
)

// A guard decides whether a model may steer. It keeps a debt, counted in flows: a flow within
// its bounds pays off one, a miss adds many, and the model is trusted while it owes nothing.
// Each bound has its own debt, since the lower one steers without the upper.
type guard struct {
	debt, upperDebt int16

	// runDebt is owed for a small flow that ended a run of large ones unforeseen. Taken for one more, it would wait
	// behind the whole run. The sizes before it cannot tell where a run ends, so retraining pardons none of this.
	runDebt int16
}

const (
	probation    = 64   // the debt at the start
	maxDebt      = 8192 // so that a model can recover from any past
	maxCredit    = 16   // so that an odd near miss is forgiven
	nearMissCost = 8
	maxMissCost  = 200

	// The embedded model misses at each change of pattern. Where patterns last a few
	// dozen flows, its hits gain far more than those misses lose.
	embeddedMissCost = 8

	// Past the doublings that gravity allows, each multiplies the cost of a miss by 2^steepness.
	steepness = 3
)

func newGuard() guard { return guard{debt: probation, upperDebt: probation} }

func (g *guard) trusts() bool { return g.debt <= 0 }

func (g *guard) trustsUpper() bool { return g.upperDebt <= 0 }

// farFromTrust reports whether the model is worse off than an untried one.
func (g *guard) farFromTrust() bool { return g.debt > probation }

// pardon gives a retrained model the standing of an untried one, or its forerunner's if that is better.
func (g *guard) pardon() {
	g.debt, g.upperDebt = min(g.debt, probation), min(g.upperDebt, probation)
}

// missCost returns the price of a harmful miss. Whoever trains a model accepts the misses that
// its beta allows, so it takes about twice as many to keep it in debt.
func missCost(beta float64) int32 {
	return int32(math.Round(min(max(beta/(1-beta)/2, 1), maxMissCost)))
}

// temper keeps a claim modest within a run of large flows, if one has lately ended in a small flow.
func (g *guard) temper(c claim, h *model.History) claim {
	if g.runDebt > 0 && h.AllOver(modest) {
		c.lower = min(c.lower, modest)
	}
	return c
}

// judge books one flow against the claim that e made for it, given the flows before it.
// That claim is untempered, or the model would regain trust by the guard's own caution.
func (g *guard) judge(size model.Code, c claim, before *model.History, e *edition) {
	g.runDebt = max(g.runDebt-1, 0)
	if larger := max(modest, size+model.Doubling); size < small && before.AllOver(larger) {
		// Without hints, to foresee the end of a run is luck, or a memory of the flows that the model was trained on.
		if foreseen := e.usesHints && c.lower < larger; !foreseen {
			g.runDebt = maxDebt
		}
	}
	if size > c.upper { // its tail went to the lowest queue
		fine(&g.upperDebt, maxMissCost)
	} else {
		repay(&g.upperDebt)
	}
	switch {
	case size >= c.lower:
		repay(&g.debt)
	case c.lower-size <= model.Doubling: // it went to its own queue or the next
		fine(&g.debt, min(nearMissCost, e.missCost))
	default:
		doublings := (int(c.lower) - int(max(size, fewPackets))) / model.Doubling
		fine(&g.debt, e.missCost<<min(max(doublings-gravity, 0)*steepness, 16))
	}
}

func repay(debt *int16) { *debt = max(*debt-1, -maxCredit) }

func fine(debt *int16, cost int32) { *debt = int16(min(int32(*debt)+cost, maxDebt)) }
