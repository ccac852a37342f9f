package sim

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qclimb/qclimb/internal/input/trace"
	"github.com/qclimb/qclimb/predict"
)

func TestTheBusiestLinksGetTheLoad(t *testing.T) {
	for _, f := range []Fabric{star(8, 1e9), Presets()[1].Fabric, Presets()[2].Fabric} {
		for _, pattern := range []Pattern{AllToAll, Gather} {
			c := drawn(t, f, "pdq-queries", Demand{Pattern: pattern, Load: 0.6, Count: 20_000, Scale: 1, Seed: 1})
			f, flows := c.Fabric, c.Traffic.Flows
			hosts, racks := float64(f.Hosts()), float64(f.Racks)
			if pattern == Gather {
				hosts, racks = 1, 1
			}
			var edge, core float64
			for _, flow := range flows {
				require.NotEqual(t, flow.Src, flow.Dst)
				bits := 8 * float64(wireBytes(flow.Size)) / flows[len(flows)-1].Time.Seconds()
				if edge += bits / (hosts * f.Rate); flow.Src/f.PerRack != flow.Dst/f.PerRack {
					core += bits / (racks * float64(f.Spines) * f.CoreRate)
				}
			}
			assert.InDelta(t, 0.6, max(edge, core), 0.01, "%v, %v", f.Topology, pattern)
		}
	}
}

func TestABurstComesFromEveryOtherHostAtOnce(t *testing.T) {
	d := Demand{Pattern: AllToAll, Load: 0.1, Count: 6, Scale: 1, Burst: 3, MeanDeadline: ms, LeastDeadline: ms}
	flows := drawn(t, star(4, 1e9), "pdq-queries", d).Traffic.Flows
	hosts := []int{flows[3].Dst}
	for _, f := range flows[3:] {
		hosts = append(hosts, f.Src)
		assert.Equal(t, flows[3].Time, f.Time)
		assert.Equal(t, flows[3].Dst, f.Dst)
		assert.GreaterOrEqual(t, f.Deadline, ms)
	}
	assert.ElementsMatch(t, []int{0, 1, 2, 3}, hosts)
	assert.Positive(t, flows[3].Time)
}

func TestATracesHintsReachTheForestInScale(t *testing.T) {
	flows := []trace.Flow{{Peer: "a", Size: 500, FirstWrite: 21, Request: 40, Label: "get"}, {Time: ms, Peer: "a", Size: 7}}
	traffic, err := FromTrace("hinted", flows, configFor(t, star(2, 1e9)).Fabric, Demand{Load: 0.5, Count: 2, Scale: 10})
	require.NoError(t, err)
	assert.Equal(t, []predict.Flow{
		{Peer: "a", Size: 5000, Hints: predict.Hints{FirstWrite: 210, Request: 400, Label: "get"}}, {Time: ms, Peer: "a", Size: 70},
	}, traffic.history)
}

func TestFlowFiles(t *testing.T) {
	want := []Flow{{Time: 1500 * ms, Src: 2, Size: 1500, Deadline: 25 * ms}, {Src: 0, Dst: 1, Size: 20}}
	for _, text := range []string{
		"time,src,dst,size,deadline\n2.5,2,0,1500,0.025\n1,0,1,20,\n",
		"\ufeffTitle\r\nDeadline (s);Size;DST;src;Time\r\n0,025;1.500;0;2;2,5\r\n;20;1;0;1\r\n",
		"time,src,dst,size,deadline\n2.5e0,2.0,0.0,1.5e3,2.5e-2\n1,0,1,20,\n",
	} {
		traffic, err := readFlows(strings.NewReader(text), 3)
		require.NoError(t, err, text)
		assert.Equal(t, want, traffic.Flows)
	}
	const head = "time,src,dst,size,deadline\n"
	for text, want := range map[string]string{
		"time,src,size\n0,1,5\n":                        "no column for dst",
		head + "0,0,1,5,\n0,3,1,5,\n":                   `line 3: src "3" is not a host of the topology: give a whole number from 0 to 2`,
		head + "0,0,-1,5,\n":                            `dst "-1" is not a host`,
		head + "0,0.5,1,5,\n":                           `src "0.5" is not a host`,
		head + "0,1,1,5,\n":                             "is the same host as src",
		head + "0,0,1,5,0\n":                            "is not above zero",
		head + "0,0,1,5,20ms\n":                         `deadline "20ms" is not a number`,
		head + "0,0,1,5,\n9e8,0,1,5,\n":                 "10 years",
		head + strings.Repeat("0,0,1,5e11,\n", 5):       "the limit is 2 TB",
		"time,src,dst,size,deadline_ms\n0,0,1,5,20\n":   `"deadline_ms" would be ignored`,
		head[:len(head)-1] + ",deadline\n0,0,1,5,1,2\n": "have the same name",
	} {
		_, err := readFlows(strings.NewReader(text), 3)
		require.ErrorContains(t, err, want)
	}
}

func TestDefaultsSuitTheRate(t *testing.T) {
	slow, fast := configFor(t, star(2, 1e9)).Fabric, configFor(t, Fabric{Rate: 400e9, Delay: 10 * time.Microsecond}).Fabric
	assert.Equal(t, []int{30_000, 350_000}, []int{slow.MarkAbove, slow.Buffer})
	assert.InEpsilon(t, 2e6, fast.MarkAbove, 0.01)
	assert.InEpsilon(t, 8e6, fast.Buffer, 0.01)
}
