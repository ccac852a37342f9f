// Package predict bounds the size of a flow as it begins, with the quantile regression forest
// of "Flow Scheduling with Imprecise Knowledge" (QCLIMB, NSDI 2024).
//
// A [Model] comes from [Train], [Load] or [Parse], or is the embedded one. A [Predictor] applies
// it to live connections, and trusts it only while its bounds hold on their traffic.
// [Model.Replay] and [Evaluate] show what it would do with a trace.
package predict

import (
	"sync"

	"github.com/qclimb/qclimb/predict/internal/model"
)

// A Predictor applies a model to many connections. It is safe for concurrent use, and its
// memory is fixed: it remembers up to 4,096 peers. Make one with [New].
type Predictor struct {
	model    *model.Model
	missCost int32
	usesTime bool
	peers    peerTable
}

// New returns a Predictor that uses m, or the embedded model if m is nil.
// It shares no history with any other, so a simulation that makes its own is repeatable.
func New(m *Model) *Predictor {
	trained := m.get()
	p := &Predictor{model: trained, missCost: missCost(trained.Beta()), usesTime: trained.UsesTime()}
	if m.isEmbedded() {
		p.missCost = maxMissCost // nobody chose this model, so nobody accepted its misses
	}
	return p
}

var shared = sync.OnceValue(func() *Predictor { return New(nil) })

// Default returns the process-wide Predictor, which uses the embedded model.
func Default() *Predictor { return shared() }

// Stream returns the state for a new connection. The peer is any name that stays
// the same from one connection to the next, such as an address without an ephemeral port.
func (p *Predictor) Stream(peer string) *Stream {
	id := model.IDOf(peer)
	return &Stream{predictor: p, peer: id, rank: p.model.Rank(id)}
}
