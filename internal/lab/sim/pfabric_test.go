package sim

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestPFabricRegainsTheLinkAfterDrops(t *testing.T) {
	flows := []Flow{{Src: 1, Size: 10e6}}
	for i := range 5 {
		flows = append(flows, Flow{Time: ms, Src: i + 2, Size: 14_000})
	}
	o := simulate(t, configFor(t, star(7, 10e9), flows...), "pfabric")
	require.Positive(t, o.PacketsLost)
	assert.Less(t, o.Times[0], 9*ms) // it needs 8.2 alone
}

func TestPFabricSendsAHostsFlowsShortestFirstWithNoGap(t *testing.T) {
	// Together they are ten times a port's buffer, and the last waits for seven timeouts' time.
	var flows []Flow
	for i := range 30 {
		flows = append(flows, Flow{Dst: 1, Size: int64(30-i) * tcpPayload})
	}
	o := simulate(t, configFor(t, star(2, 10e9), flows...), "pfabric")
	for i := range flows {
		packets := time.Duration((30 - i) * (31 - i) / 2) // its own, and those of all shorter flows
		assert.Equal(t, 2*5*us+(packets+1)*1200, o.Times[i], "flow %d", i)
	}
	assert.Zero(t, o.PacketsLost)
	assert.Zero(t, o.Timeouts)
}

func TestPFabricResendsOnlyWhatWasLost(t *testing.T) {
	lossy := star(2, 10e9)
	lossy.Loss = 0.02 // of Acks too
	c := configFor(t, lossy, Flow{Dst: 1, Size: 5e6})
	o := simulate(t, c, "pfabric")
	require.Positive(t, o.PacketsLost)
	assert.Equal(t, o.PacketsLost, o.Retransmissions)
	assert.InEpsilon(t, c.Fabric.idealTime(c.Traffic.Flows[0]), o.Times[0], 0.06)
}

func TestPFabricBeatsDCTCPOnShortFlows(t *testing.T) {
	random, sizes := rand.New(rand.NewPCG(1, 1)), make([]int64, 2000)
	for i := range sizes {
		sizes[i] = 1000 + random.Int64N(29_000)
	}
	c := configFor(t, star(8, 10e9))
	var err error
	c.Traffic, err = Demand{Pattern: AllToAll, Load: 0.7, Scale: 1, Seed: 1}.lay("short", poisson(sizes, random), c.Fabric)
	require.NoError(t, err)
	o, dctcp := simulate(t, c, "pfabric"), simulate(t, c, "dctcp")
	assert.Less(t, float64(o.All.Mean), 0.65*float64(dctcp.All.Mean))
	assert.Less(t, o.All.P99, dctcp.All.P99)
	assert.Less(t, int(o.Timeouts), len(sizes)/5)
	assert.Zero(t, o.SpuriousRetransmissions)
}
