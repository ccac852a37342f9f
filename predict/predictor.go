// Package predict bounds the size of a flow as it begins, with the quantile regression forest
// of "Flow Scheduling with Imprecise Knowledge" (QCLIMB, NSDI 2024).
//
// A [Model] comes from [Train], [Load] or [Parse], or is the embedded one. A [Predictor] applies
// it to live connections, and trusts it only while its bounds hold on their traffic.
// [Model.Replay] and [Evaluate] show what it would do with a trace. A Predictor can record
// such a trace, and [Default] or one from [NewLearning] trains models for itself as it goes.
package predict

import (
	"sync"
	"sync/atomic"

	"github.com/qclimb/qclimb/predict/internal/model"
)

// A Predictor applies a model to many connections. It is safe for concurrent use, and its
// memory is fixed: it remembers up to 4,096 peers. Make one with [New].
type Predictor struct {
	edition   atomic.Pointer[edition]
	recording atomic.Pointer[Recording] // nil unless one is under way
	learner   *learner                  // nil if the model never changes
	peers     peerTable
}

// An edition is one model's term of service. Streams remember its number and not its
// address, so that an idle connection keeps no old model alive.
type edition struct {
	model     *model.Model
	number    uint32
	missCost  int32
	usesTime  bool
	usesHints bool
	embedded  bool
}

func newEdition(m *Model, number uint32) *edition {
	trained := m.get()
	e := &edition{trained, number, missCost(trained.Beta()), trained.UsesTime(), trained.UsesHints(), m.isEmbedded()}
	if e.embedded {
		e.missCost = embeddedMissCost
	}
	return e
}

// New returns a Predictor that uses m, or the embedded model if m is nil.
// It shares no history with any other, so a simulation that makes its own is repeatable.
func New(m *Model) *Predictor {
	p := new(Predictor)
	p.edition.Store(newEdition(m, 1))
	return p
}

var shared = sync.OnceValue(func() *Predictor {
	p, _ := NewLearning(nil, LearnOptions{Frugal: true}) // these options are valid
	return p
})

// Default returns the process-wide Predictor. It starts with the embedded model, and learns
// from the process's traffic as [LearnOptions.Frugal] describes.
func Default() *Predictor { return shared() }

// Model returns the model in use. Save what a Predictor has learnt to start the next process from it.
func (p *Predictor) Model() *Model {
	if e := p.edition.Load(); !e.embedded {
		return &Model{e.model}
	}
	return new(Model)
}

// Stream returns the state for a new connection. The peer is any name that stays
// the same from one connection to the next, such as an address without an ephemeral port.
func (p *Predictor) Stream(peer string) *Stream {
	return &Stream{predictor: p, name: peer, peer: model.IDOf(peer)}
}
