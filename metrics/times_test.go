package metrics

import (
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/testutil"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qclimb/qclimb/conn"
	"github.com/qclimb/qclimb/internal/transport/inspect"
)

// histograms returns each one's count and sum, by its name and any size class.
func histograms(t require.TestingT, c *Collector) map[string][2]float64 {
	registry := prometheus.NewPedanticRegistry()
	require.NoError(t, registry.Register(c))
	families, err := registry.Gather()
	require.NoError(t, err)
	found := map[string][2]float64{}
	for _, family := range families {
		for _, m := range family.GetMetric() {
			name, h := family.GetName(), m.GetHistogram()
			if labels := m.GetLabel(); len(labels) == 1 && labels[0].GetName() == "size" {
				name = labels[0].GetValue()
			}
			if h.GetSampleCount() > 0 {
				found[name] = [2]float64{float64(h.GetSampleCount()), h.GetSampleSum()}
			}
		}
	}
	return found
}

func TestDeliveredFlowsAreTimedBySize(t *testing.T) {
	c := NewCollector()
	for _, size := range []int64{1, 10_000, 10_001, 1 << 40} {
		c.times.Record(&inspect.Flow{State: inspect.Delivered, Size: size, Took: time.Second, RTT: time.Second / 8})
	}
	c.times.Record(&inspect.Flow{State: inspect.Failed, Size: 1, Took: time.Hour, RTT: time.Hour})
	assert.Equal(t, map[string][2]float64{"0-10kB": {2, 2}, "10kB-100kB": {1, 1}, "10MB+": {1, 1}, "qclimb_rtt_seconds": {4, 0.5}}, histograms(t, c))
}

func TestAnObservedConnectionsFlowIsTimed(t *testing.T) {
	c := NewCollector()
	require.NoError(t, sendOnce(c, listen(t, conn.Config{}), 12_000))
	assert.EventuallyWithT(t, func(t *assert.CollectT) {
		found := histograms(t, c)
		assert.Equal(t, 1, int(found["10kB-100kB"][0]))
		assert.Equal(t, 1, int(found["qclimb_rtt_seconds"][0]))
	}, time.Minute, time.Millisecond)
}

func TestWaitsAreInSecondsByCause(t *testing.T) {
	const s = time.Second
	c := NewCollector()
	c.conns.add(&scripted{func() conn.Stats {
		return conn.Stats{WindowWait: s / 2, CreditWait: 2 * s, ReaderWait: 3 * s, SocketWait: 4 * s, TurnWait: 5 * s}
	}})
	assert.NoError(t, testutil.CollectAndCompare(c, strings.NewReader(`
# HELP qclimb_wait_seconds_total Time for which written bytes could not leave, by cause.
# TYPE qclimb_wait_seconds_total counter
qclimb_wait_seconds_total{cause="window"} 0.5
qclimb_wait_seconds_total{cause="credit"} 2
qclimb_wait_seconds_total{cause="reader"} 3
qclimb_wait_seconds_total{cause="socket"} 4
qclimb_wait_seconds_total{cause="turn"} 5
`), "qclimb_wait_seconds_total"))
}
