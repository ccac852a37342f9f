// Package predict bounds the size of a flow as it begins.
package predict

import (
	"math"
	"sync"
	"time"
)

// A Model is a trained forest.
type Model struct{}

// A Predictor bounds the flows of many connections with one model.
// It is safe for concurrent use.
type Predictor struct{ model *Model }

// New returns a Predictor that uses m, or the embedded model if m is nil.
func New(m *Model) *Predictor { return &Predictor{model: m} }

var shared = sync.OnceValue(func() *Predictor { return New(nil) })

// Default returns the process-wide Predictor, which uses the embedded model.
func Default() *Predictor { return shared() }

// A Stream follows the flows of one connection.
type Stream struct{}

// Stream returns the state for a new connection to peer.
func (p *Predictor) Stream(_ string) *Stream { return &Stream{} }

// Begin returns the bounds of a flow that begins now. No model is trusted yet.
func (s *Stream) Begin(_ time.Duration) (lower, upper int64, trusted bool) {
	return 0, math.MaxInt64, false
}

// End reports the final size of the flow.
func (s *Stream) End(_ int64) {}
