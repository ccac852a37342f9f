package predict

import (
	"slices"

	"github.com/qclimb/qclimb/predict/internal/model"
)

// A Prediction is what a model said of a flow as it began, and how the flow turned out.
type Prediction struct {
	Size         int64
	Lower, Upper int64 // the forest's bounds, inclusive, whether trusted or not
	Trusted      bool  // whether they would have steered the flow on a live connection
}

// Replay runs flows through the model as if each peer's were on one live connection,
// so a flow's bounds depend only on the flows that began before it.
// The predictions are in the order of flows, which need not be that of time.
func (m *Model) Replay(flows []Flow) []Prediction {
	p := New(m)
	streams := map[string]*Stream{}
	predictions := make([]Prediction, len(flows))
	for _, i := range model.ByTime(records(flows)) {
		f := flows[i]
		s := streams[f.Peer]
		if s == nil {
			s = p.Stream(f.Peer)
			streams[f.Peer] = s
		}
		_, _, trusted := s.Begin(f.Time)
		lower, upper := s.lower, s.upper
		if !s.onTrial {
			lower, upper = p.model.Bounds(&s.history, s.rank)
		}
		predictions[i] = Prediction{Size: f.Size, Trusted: trusted}
		predictions[i].Lower, predictions[i].Upper = inBytes(lower, upper)
		s.End(f.Size)
	}
	return predictions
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
