package compare

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/qclimb/qclimb/internal/tool/perf"
)

func TestPlansKeepWithinTheirBounds(t *testing.T) {
	s := Settings{Servers: make([]perf.FlowServer, 5), Duration: time.Minute, MaxRate: 1e9, Load: 0.7}
	for link, want := range map[float64]float64{1e6: 7e5, 1e8: 7e7, 25e9: 1e9} {
		offer, plans := plan(s, link)
		assert.InEpsilon(t, want, offer.Rate, 1e-9)
		assert.Equal(t, link == 25e9, offer.Capped)
		allowed := want / 8 * arrivalShare / 2 * s.Duration.Seconds()
		assert.LessOrEqual(t, float64(offer.Bytes), allowed)
		assert.Greater(t, float64(offer.Bytes), 0.8*allowed)
		for _, flows := range plans {
			servers, largest := map[int]bool{}, int64(0)
			for _, f := range flows {
				servers[f.Server], largest = true, max(largest, f.Size)
			}
			assert.Len(t, servers, 5)
			assert.Greater(t, largest, offer.LargeAbove)
			assert.LessOrEqual(t, largest, int64(perf.MaxFlow))
		}
	}
}
