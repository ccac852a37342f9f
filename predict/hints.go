package predict

import "github.com/qclimb/qclimb/predict/internal/model"

// Hints are what a sender knows of a flow as it begins. A zero field is unknown.
type Hints struct {
	FirstWrite int64  // the length of its first write
	Request    int64  // the size of the flow that it answers: what was read since the write before
	Label      string // its kind, such as a method or a route
}

func (h Hints) scaled() model.Hints { return model.HintsOf(h.FirstWrite, h.Request, h.Label) }
