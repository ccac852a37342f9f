package sim

import (
	"context"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const us, ms = time.Microsecond, time.Millisecond

func configFor(t *testing.T, f Fabric, flows ...Flow) (c Config) {
	var err error
	c.Fabric, err = f.Complete()
	require.NoError(t, err)
	c.Traffic, err = FromFlows(flows)
	require.NoError(t, err)
	c.Subflows = 4
	return c
}

func drawn(t *testing.T, f Fabric, workload string, d Demand) Config {
	c := configFor(t, f)
	var err error
	c.Traffic, err = FromWorkload(workload, c.Fabric, d)
	require.NoError(t, err)
	return c
}

func simulate(t *testing.T, c Config, name string) Outcome {
	t.Helper()
	scheme, err := FindScheme(name)
	require.NoError(t, err)
	o, err := Run(t.Context(), c, scheme, func(int64) {})
	require.NoError(t, err)
	return o
}

func star(hosts int, rate float64) Fabric { return Fabric{Topology: Topology{1, hosts, 0}, Rate: rate} }

var smallClos = Fabric{Topology: Topology{2, 3, 2}, Rate: 1e9, CoreRate: 1e9}

func TestALoneFlowTakesTheTimeThatArithmeticGives(t *testing.T) {
	// A byte takes 0.8 ns at 10 Gbit/s, a packet adds 52 to each 1,448, and a link takes 5 µs.
	c := configFor(t, star(2, 10e9), Flow{Dst: 1, Size: 948}, Flow{Time: time.Second, Dst: 1, Size: 14_480}, Flow{Time: time.Hour, Dst: 1, Size: 14_480_000})
	for _, scheme := range []string{"qclimb", "dctcp", "pias"} {
		o := simulate(t, c, scheme)
		var credit float64 // the product's first packet carries an Ack, with credit for a reply
		if scheme == "qclimb" {
			credit = 2 * 100 * 0.8
		}
		assert.InDelta(t, 2*(5*us+800), o.Times[0], credit, scheme)
		assert.InDelta(t, 2*5*us+11*1200, o.Times[1], credit, scheme)
		assert.InEpsilon(t, 12*ms, o.Times[2], 0.01, scheme)
		assert.Zero(t, o.Retransmissions)
	}
	// Across a spine, the slower links set the pace.
	c = configFor(t, Fabric{Topology: Topology{2, 1, 1}, Rate: 10e9, CoreRate: 1e9}, Flow{Dst: 1, Size: 14_480})
	assert.Equal(t, 4*5*us+2*1200+11*12*us, simulate(t, c, "dctcp").Times[0])
	assert.Equal(t, 4*5*us+2*1200+11*12*us, c.Fabric.idealTime(c.Traffic.Flows[0]))
}

func TestEverySchemeIsRepeatableAndNeverBeatsTheWire(t *testing.T) {
	lossy := smallClos
	lossy.Loss = 0.01
	c := drawn(t, lossy, "web-search", Demand{Pattern: AllToAll, Load: 0.7, Count: 120, Scale: 0.01, Seed: 1})
	for _, scheme := range Schemes() {
		t.Run(scheme.Name, func(t *testing.T) {
			o := simulate(t, c, scheme.Name)
			assert.Equal(t, o, simulate(t, c, scheme.Name))
			assert.Positive(t, o.Retransmissions)
			for i, f := range c.Traffic.Flows {
				require.Greater(t, float64(o.Times[i]), 0.9*float64(c.Fabric.idealTime(f)), "flow %d", i) // pFabric's headers are shorter
			}
		})
	}
}

func TestAShortFlowPassesBulkOnlyWithPriorities(t *testing.T) {
	c := configFor(t, star(4, 1e9), Flow{Src: 1, Size: 2e6}, Flow{Src: 2, Size: 2e6}, Flow{Time: 25 * ms, Src: 3, Size: 1000})
	for _, scheme := range []string{"qclimb", "pias", "ps", "pfabric", "ads", "equal-split", "nos2"} {
		assert.Less(t, simulate(t, c, scheme).Times[2], 45*us, scheme)
	}
	assert.Greater(t, simulate(t, c, "dctcp").Times[2], 200*us)
}

func TestKnownSizesPutTheShorterFlowFirst(t *testing.T) {
	c := configFor(t, star(3, 1e9), Flow{Src: 1, Size: 2e6}, Flow{Src: 2, Size: 200e3})
	assert.Less(t, simulate(t, c, "qclimb").Times[1], 2400*us, "its hosts have yet to learn their links' rates")
	for _, scheme := range []string{"ps", "pfabric", "ads", "pdq", "pdq-receiver"} {
		assert.Less(t, simulate(t, c, scheme).Times[1], 2000*us, scheme)
	}
	for _, scheme := range []string{"dctcp", "pias", "rcp"} {
		assert.Greater(t, simulate(t, c, scheme).Times[1], 2800*us, scheme)
	}
}

func TestEqualSplitUsesMoreQueuesThanTheProductHas(t *testing.T) {
	c := configFor(t, star(25, 1e9))
	var flows []Flow
	for i := range 24 {
		flows = append(flows, Flow{Src: i + 1, Size: int64(14_000 - 500*i)})
	}
	c.Traffic, _ = FromFlows(flows)
	c.Policy.Queues = 24
	// All but the first packet on the wire find a queue, and so leave in order of size.
	many := simulate(t, c, "equal-split")
	assert.IsDecreasing(t, many.Times)
	c.Policy.Queues = 8
	assert.Greater(t, simulate(t, c, "equal-split").All.Mean, many.All.Mean)
}

func TestTheForestSteersFlowsAndOnlyLanesBearTheReordering(t *testing.T) {
	c := drawn(t, star(4, 1e9), "synthetic-pagerank", Demand{Pattern: Gather, Load: 0.8, Count: 400, Scale: 0.05, Seed: 1})
	c.Train.Beta, c.Train.Trees = 0.8, 4
	forest := simulate(t, c, "forest")
	assert.NotEqual(t, forest.Times, simulate(t, c, "pias").Times)
	forecasts, err := bounds(t.Context(), c)
	require.NoError(t, err)
	var tight, large int
	for i, f := range c.Traffic.Flows {
		if f.Size > 100_000 {
			if large++; forecasts[i].Lower > f.Size/4 && forecasts[i].Lower <= f.Size {
				tight++
			}
		}
	}
	assert.Greater(t, tight, large/2)
	assert.Zero(t, forest.SpuriousRetransmissions)
	assert.Positive(t, simulate(t, c, "qclimb-tcp").SpuriousRetransmissions)

	c.PIASShare = 1
	assert.Equal(t, simulate(t, c, "pias").Times, simulate(t, c, "forest").Times)
}

func TestTheOrderOfRowsDoesNotMatter(t *testing.T) {
	flows := drawn(t, star(4, 1e9), "web-search", Demand{Pattern: Gather, Load: 0.7, Count: 150, Scale: 0.005}).Traffic.Flows
	want := simulate(t, configFor(t, star(4, 1e9), flows...), "fp").Times
	slices.Reverse(flows)
	slices.Reverse(want)
	assert.Equal(t, want, simulate(t, configFor(t, star(4, 1e9), flows...), "fp").Times)
}

func TestThePapersRuleMissesLossesAtAChangeOfPriorityAndAtTheTail(t *testing.T) {
	var l ledger
	for packet := range int64(10) {
		l.send(packet*100, 100, uint8(packet/5), nil)
	}
	for _, packet := range []int64{1, 2, 5, 7, 9} {
		l.drop(packet*100, 100, 0)
	}
	var total Losses
	l.settle(&total)
	assert.Equal(t, Losses{Events: 4, PaperGap: 2, Lanes: 4}, total)
}

func TestALossThatTookATimeoutIsNotCreditedToLanes(t *testing.T) {
	lossy := star(2, 1e9)
	lossy.Loss = 0.2
	o := simulate(t, drawn(t, lossy, "web-search", Demand{Pattern: Gather, Load: 0.01, Count: 3000, Scale: 0.001, Seed: 1}), "qclimb")
	require.Positive(t, o.Timeouts)
	assert.Less(t, o.Losses.Lanes, o.Losses.Events)
	assert.Greater(t, o.Losses.Lanes, o.Losses.PaperGap)
}

func TestRunStopsWhenAsked(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	_, err := Run(ctx, configFor(t, star(2, 1e9), Flow{Dst: 1, Size: 1e11}), Schemes()[0], func(int64) { cancel() })
	require.ErrorIs(t, err, context.Canceled)
}
