package compare

import (
	"math"

	"github.com/qclimb/qclimb/internal/lab/fct"
)

// margin is the least ratio worth reporting, however steady.
const margin = 1.1

// studentT is the two-sided 95% point of Student's t, by the number of rounds.
var studentT = [Rounds + 1]float64{3: 4.303, 4: 3.182, 5: 2.776, 6: 2.571}

// difference compares the transports' mean times in one class.
type difference struct {
	class   string
	speedup float64 // TCP's time over qclimb's
	clear   bool    // it is beyond both the noise and the margin
}

func (d difference) won() bool  { return d.clear && d.speedup > 1 }
func (d difference) lost() bool { return d.clear && d.speedup < 1 }

func (r Report) differences() (small, large, all difference) {
	return r.difference("small flows", func(t Times) fct.Class { return t.Small }),
		r.difference("large flows", func(t Times) fct.Class { return t.Large }),
		r.difference("all flows together", func(t Times) fct.Class { return t.All })
}

// difference makes a paired t-test of the rounds' ratios, in logarithms so that a gain and a loss weigh alike.
func (r Report) difference(name string, class func(Times) fct.Class) difference {
	ratio := func(tcp, qclimb Times) float64 {
		return float64(max(class(tcp).Mean, 1)) / float64(max(class(qclimb).Mean, 1))
	}
	d := difference{class: name, speedup: ratio(r.TCP.Times, r.Qclimb.Times)}
	var logs []float64
	for i, tcp := range r.TCP.Rounds {
		if class(tcp).Flows > 0 {
			logs = append(logs, math.Log(ratio(tcp, r.Qclimb.Rounds[i])))
		}
	}
	if len(logs) < minRounds {
		return d
	}
	mean, standardError := meanAndError(logs)
	noise := studentT[len(logs)] * standardError
	d.clear = d.speedup >= margin && mean > noise || d.speedup <= 1/margin && mean < -noise
	return d
}

func meanAndError(values []float64) (mean, standardError float64) {
	n := float64(len(values))
	for _, v := range values {
		mean += v / n
	}
	var squares float64
	for _, v := range values {
		squares += (v - mean) * (v - mean)
	}
	return mean, math.Sqrt(squares / (n - 1) / n)
}
