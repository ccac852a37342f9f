package main

import (
	"cmp"
	"fmt"

	"github.com/qclimb/qclimb/internal/lab/thresholds"
	"github.com/qclimb/qclimb/priority"
)

// policyMeans are mean completion times, as multiples of that on an idle link.
type policyMeans struct{ fitted, standard float64 }

const policyNoise = 0.02

func (m policyMeans) worse() bool  { return m.fitted > m.standard*(1+policyNoise) }
func (m policyMeans) better() bool { return m.standard > m.fitted*(1+policyNoise) }

// policyComparison sets a fitted policy beside the default, with flows' sizes known and unknown.
type policyComparison struct{ known, unknown policyMeans }

func compareWithDefault(sizes thresholds.Sizes, policy priority.Policy, r thresholds.Request) (policyComparison, error) {
	fitted, err := policy.Compile()
	standard, standardErr := priority.Policy{Queues: r.Queues}.Compile()
	if err := cmp.Or(err, standardErr); err != nil {
		return policyComparison{}, err
	}
	means := func(k thresholds.Knowledge) policyMeans {
		return policyMeans{sizes.Outcome(fitted, r.Load, k), sizes.Outcome(standard, r.Load, k)}
	}
	return policyComparison{means(thresholds.Known), means(thresholds.Unknown)}, nil
}

// defaultWins judges a method on the flows that it is for, since a gain on one kind often costs the other.
func (c policyComparison) defaultWins(r thresholds.Request) bool {
	switch {
	case r.Method == thresholds.MethodADS:
		return c.known.worse() || c.unknown.worse() && !c.known.better()
	case r.IgnoreSizes:
		return c.unknown.worse()
	case r.Method == thresholds.MethodEqualSplit: // it is for either kind
		return c.known.worse() && !c.unknown.better() || c.unknown.worse() && !c.known.better()
	default:
		return c.unknown.worse() || c.known.worse() && !c.unknown.better()
	}
}

// verdict says which policy was written, if the table leaves that in doubt.
func (c policyComparison) verdict(r thresholds.Request, keptDefault bool) []string {
	switch {
	case keptDefault:
		return []string{"The default's thresholds are better, so they were written instead. --keep-fitted writes the fitted ones."}
	case c.defaultWins(r):
		return []string{"The fitted thresholds were written as you asked, though the default's are better."}
	case c.unknown.worse():
		return []string{"The fitted thresholds were written. Use them only if your flows' sizes are known."}
	case c.known.worse():
		return []string{"The fitted thresholds were written. Use them only if your flows' sizes are unknown."}
	}
	return nil
}

func (c policyComparison) table() string {
	return fmt.Sprintf("Mean completion time on one simulated link, where an idle link gives 1:\n%-16s %11s %8s %7s", "", "fitted", "default", "change") +
		c.known.row("sizes known") + c.unknown.row("sizes unknown")
}

func (m policyMeans) row(name string) string {
	row := fmt.Sprintf("\n  %-14s %11.2f %8.2f %+6.0f%%", name, m.fitted, m.standard, 100*(m.fitted/m.standard-1))
	if m.worse() {
		row += "  the default is better"
	}
	return row
}
