package workload

import (
	"fmt"
	"time"
)

// BunchingNote warns if so many of a trace's flows start together that no stretching of its
// times gives them a load, or else returns "". The starts must be sorted.
func BunchingNote(starts []time.Duration) string {
	const (
		moments    = 100 // in a run
		crowdShare = 4   // one flow in so many
		leastCrowd = 10  // fewer may meet by chance
	)
	n := len(starts)
	if n < 2 {
		return ""
	}
	span := starts[n-1] - starts[0]
	if span == 0 {
		return "All these flows have one timestamp, so they arrive together whatever the load."
	}
	var crowd, first int
	for last, start := range starts {
		for start-starts[first] > span/moments {
			first++
		}
		crowd = max(crowd, last-first+1)
	}
	if crowd < leastCrowd || crowd*crowdShare < n {
		return ""
	}
	return fmt.Sprintf("%d of these %d flows arrive within 1%% of the run, so they meet far more than the stated load. "+
		"Look for stray or coarse times in the trace.", crowd, n)
}
