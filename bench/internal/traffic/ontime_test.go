package traffic

import (
	"math/bits"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestMostOnTimeIsTheBestOfAllSubsets(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 0))
	for range 200 {
		jobs := make([]Job, 7)
		var deadline time.Duration
		for i := range jobs {
			deadline += time.Duration(random.IntN(8))
			jobs[i] = Job{time.Duration(1 + random.IntN(10)), deadline}
		}
		best := 0
	subsets:
		for chosen := range uint(1) << len(jobs) {
			var finish time.Duration
			for i, job := range jobs {
				if chosen>>i&1 == 1 {
					if finish += job.Needs; finish > job.Deadline {
						continue subsets
					}
				}
			}
			best = max(best, bits.OnesCount(chosen))
		}
		random.Shuffle(len(jobs), func(i, j int) { jobs[i], jobs[j] = jobs[j], jobs[i] })
		require.Equal(t, best, MostOnTime(jobs), jobs)
	}
}
