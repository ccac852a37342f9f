package predict

import "github.com/qclimb/qclimb/predict/internal/model"

// A claim is the bounds that may steer a flow. A quantile counts every miss alike, but a small flow that is
// queued with large ones waits about as long as they take. So a claim is wider where that could happen.
type claim struct{ lower, upper model.Code }

// A lower bound does little harm while it is under 2^gravity times the size.
const gravity = 4

var (
	// A shorter flow counts as this long: it takes a round trip however small it is.
	fewPackets = model.CodeOf(4096)

	// So a lower bound up to this does little harm to any flow.
	modest = fewPackets + gravity*model.Doubling

	// A flow up to this is small, and is never sent to the lowest queue. The paper's slack spares as much.
	small = model.CodeOf(100_000)
)

func (e *edition) claim(b model.Bounds) claim {
	c := claim{b.Lower, max(b.Upper, small)}
	if !e.embedded { // whose least flows are made up
		c.lower = min(c.lower, max(b.Least+gravity*model.Doubling, modest))
	}
	return c
}
