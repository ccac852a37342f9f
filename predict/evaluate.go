package predict

import (
	"iter"
	"slices"

	"github.com/qclimb/qclimb/predict/internal/model"
)

// A Prediction is what a model said of a flow as it began, and how the flow turned out.
type Prediction struct {
	Size         int64
	Lower, Upper int64 // the forest's bounds, inclusive, whether trusted or not
	Trusted      bool  // whether the model would have steered the flow on a live connection

	// SafeLower and SafeUpper are what would have steered it: the bounds that [Stream.Begin] returns.
	SafeLower, SafeUpper int64
}

// Replay runs flows through the model as if each peer's were on one live connection,
// so a flow's bounds depend only on the flows that began before it.
// The predictions are in the order of flows, which need not be that of time.
func (m *Model) Replay(flows []Flow) []Prediction {
	predictions := make([]Prediction, len(flows))
	for i, p := range New(m).Predictions(flows) {
		predictions[i] = p
	}
	return predictions
}

// Predictions is like [Model.Replay], but yields each flow's index and prediction in order of time.
// The flows count as traffic: p remembers their peers, learns from them and records them.
func (p *Predictor) Predictions(flows []Flow) iter.Seq2[int, Prediction] {
	return func(yield func(int, Prediction) bool) {
		streams := map[string]*Stream{}
		for _, i := range model.ByTime(records(flows)) {
			f := flows[i]
			s := streams[f.Peer]
			if s == nil {
				s = p.Stream(f.Peer)
				streams[f.Peer] = s
			}
			if !yield(i, s.replay(f)) {
				return
			}
		}
	}
}

func (s *Stream) replay(f Flow) Prediction {
	p := Prediction{Size: f.Size}
	p.SafeLower, p.SafeUpper, p.Trusted = s.BeginWith(f.Time, f.Hints)
	b := s.infer(s.predictor.edition.Load())
	p.Lower, p.Upper = inBytes(b.Lower, b.Upper)
	s.End(f.Size)
	return p
}

// A Score sums up some predictions. With no flows, every figure is zero.
type Score struct {
	Flows     int
	Coverage  float64 // the share of flows within their bounds
	Tightness float64 // the median of lower bound over size; 1 is exact
	Trusted   float64 // the share of flows that the bounds would have steered
}

// Evaluate scores predictions, such as those of the flows that training did not see.
func Evaluate(predictions []Prediction) Score {
	if len(predictions) == 0 {
		return Score{}
	}
	var held, trusted float64
	ratios := make([]float64, len(predictions))
	for i, p := range predictions {
		if p.Lower <= p.Size && p.Size <= p.Upper {
			held++
		}
		if p.Trusted {
			trusted++
		}
		ratios[i] = float64(p.Lower) / float64(max(p.Size, 1))
	}
	slices.Sort(ratios)
	n := len(ratios)
	return Score{
		Flows:     n,
		Coverage:  held / float64(n),
		Tightness: (ratios[(n-1)/2] + ratios[n/2]) / 2,
		Trusted:   trusted / float64(n),
	}
}
