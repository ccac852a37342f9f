package doctor

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qclimb/qclimb/internal/tool/perf/probe"
	"github.com/qclimb/qclimb/internal/transport/udpio"
	"github.com/qclimb/qclimb/priority"
)

func defaultDSCP(t *testing.T) []uint8 {
	table, err := priority.Policy{}.Compile()
	require.NoError(t, err)
	return table.Policy().DSCP
}

func TestVerdicts(t *testing.T) {
	const idle, slow = 100 * time.Microsecond, 5 * time.Millisecond
	repeat := func(n int, rtt time.Duration, tos uint8, lowest, twin, top int) []race {
		answer := func(order int) *probe.Answer { return &probe.Answer{Seen: tos, RTT: rtt, Order: order} }
		return slices.Repeat([]race{{answer(lowest), answer(twin), answer(top)}}, n)
	}
	inOrder := func(n int, rtt time.Duration) []race { return repeat(n, rtt, ect0, 0, 1, 2) }
	for name, c := range map[string]struct {
		races  []race
		want   Verdict
		reason string
	}{
		"a short queue with priority": {repeat(100, idle, ect0, 1, 2, 0), Overtakes, ""},
		"a long queue without":        {inOrder(100, slow), Waits, ""},
		"a queue known only by marks": {repeat(100, idle, ce, 0, 1, 2), Waits, ""},
		"no queue":                    {inOrder(100, idle), Inconclusive, "no queue"},
		"a busy host":                 {append(inOrder(80, slow), inOrder(20, idle)...), Inconclusive, "no queue"},
		"jitter":                      {append(inOrder(50, slow), repeat(50, slow, ect0, 2, 1, 0)...), Inconclusive, "reorders"},
		"a few wins":                  {append(inOrder(85, slow), repeat(15, slow, ect0, 1, 2, 0)...), Inconclusive, "now and then"},
		"heavy loss":                  {inOrder(leastRaces-1, slow), Inconclusive, "too few"},
		"total loss":                  {nil, Inconclusive, "too few"},
	} {
		got := judgeRaces(ToServer, c.races, idle, 1e9)
		assert.Equal(t, c.want, got.Verdict, name)
		assert.Contains(t, got.Reason, c.reason, name)
	}
	assert.Equal(t, Inconclusive, judgeRaces(ToServer, inOrder(100, slow), idle, 100e3).Verdict, "a delay that so light a load cannot have caused")
}

func finding(t *testing.T, findings []Finding, check string) Finding {
	i := slices.IndexFunc(findings, func(f Finding) bool { return f.Check == check })
	require.GreaterOrEqual(t, i, 0, "no check named %s", check)
	return findings[i]
}

func TestEachFaultOfAHostHasItsCommand(t *testing.T) {
	const stock = 2 * 212992
	findings := checkHost(host{
		system: "linux", forcedPortable: true, socket: udpio.Features{ReceiveBuffer: stock, SendBuffer: stock},
		devices: []device{{name: "a'b;c", offloads: map[string]offload{
			"tx-checksum-ipv4": {changeable: true}, "rx-checksum": {on: true},
		}}},
	}, defaultDSCP(t))
	for check, want := range map[string]Finding{
		"batching":       {Status: Problem, Command: "unset QCLIMB_PORTABLE"},
		"receive-buffer": {Status: Problem, Command: "sysctl -w net.core.rmem_max=4194304"},
		"send-buffer":    {Status: Note, Command: "sysctl -w net.core.wmem_max=262144"},
		"tx-checksum":    {Status: Problem, Command: `ethtool -K 'a'\''b;c' tx-checksum-ipv4 on`},
		"rx-checksum":    {Status: OK},
		"gro":            {Status: Note},
	} {
		got := finding(t, findings, check)
		assert.Equal(t, want, Finding{Status: got.Status, Command: got.Command}, check)
	}
}

func TestAQdiscThatInvertsTheTableIsNoted(t *testing.T) {
	banded, flat := device{qdiscs: []qdisc{{"mq", false}, {"pfifo_fast", true}}}, device{qdiscs: []qdisc{{"fq_codel", false}}}
	assert.Contains(t, checkQdiscs(banded, []uint8{46, 40, 36, 0}).Detail, "DSCP 36 before 46")
	assert.Equal(t, OK, checkQdiscs(banded, []uint8{44, 40, 38, 0}).Status)
	assert.Equal(t, OK, checkQdiscs(device{qdiscs: banded.qdiscs, ranked: true}, []uint8{46, 40, 36, 0}).Status)
	assert.Equal(t, OK, checkQdiscs(flat, []uint8{46, 40, 36, 0}).Status)
}

func TestVerdictsOnUntaggedTraffic(t *testing.T) {
	const idle, queued = 100 * time.Microsecond, 5 * time.Millisecond
	repeat := func(n int, untagged *probe.Answer, tagged time.Duration) [][]*probe.Answer {
		return slices.Repeat([][]*probe.Answer{{untagged, {Seen: ect0, RTT: tagged}}}, n)
	}
	prompt, late := &probe.Answer{RTT: queued}, &probe.Answer{RTT: time.Second}
	for name, c := range map[string]struct {
		races [][]*probe.Answer
		want  Verdict
	}{
		"one queue":               {repeat(100, prompt, queued), Served},
		"held till the load ends": {repeat(100, late, queued), Starved},
		"dropped":                 {repeat(100, nil, queued), Starved},
		"a few lost":              {append(repeat(80, prompt, queued), repeat(20, nil, queued)...), Served},
		"all are slow":            {repeat(100, late, time.Second), Served},
		"no queue":                {repeat(100, prompt, idle), Inconclusive},
		"too few":                 {repeat(leastRaces-1, nil, queued), Inconclusive},
	} {
		assert.Equal(t, c.want, judgeUntagged(ToServer, c.races, idle, 1e9).Verdict, name)
	}
}

func TestThePresetTagsNoBulk(t *testing.T) {
	bulkLevel := func(policy priority.Policy) (int, bool) {
		table, err := policy.Compile()
		require.NoError(t, err)
		return Plan{DSCP: table.Policy().DSCP, Thresholds: table.Policy().Thresholds}.bulkLevel()
	}
	level, found := bulkLevel(priority.Policy{})
	assert.True(t, found)
	assert.Equal(t, 6, level)
	for _, policy := range []priority.Policy{priority.BesideTCP(), {Queues: 1}} {
		_, found = bulkLevel(policy)
		assert.False(t, found)
	}
}
