package traffic

import (
	"cmp"
	"slices"
	"time"
)

// Job needs one link for so long, and is due at a deadline. All jobs of a set are ready at time 0.
type Job struct{ Needs, Deadline time.Duration }

// MostOnTime returns how many jobs the best schedule finishes by their deadlines. It is Moore and Hodgson's:
// take them by deadline, and whenever one would be late, drop the longest so far.
func MostOnTime(jobs []Job) int {
	var kept []time.Duration
	var finish time.Duration
	for _, job := range slices.SortedFunc(slices.Values(jobs), func(a, b Job) int { return cmp.Compare(a.Deadline, b.Deadline) }) {
		place, _ := slices.BinarySearch(kept, job.Needs)
		kept, finish = slices.Insert(kept, place, job.Needs), finish+job.Needs
		if finish > job.Deadline {
			kept, finish = kept[:len(kept)-1], finish-kept[len(kept)-1]
		}
	}
	return len(kept)
}
