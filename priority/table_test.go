package priority_test

import (
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qclimb/qclimb/priority"
)

func compile(t *testing.T, policy priority.Policy) *priority.Table {
	t.Helper()
	table, err := policy.Compile()
	require.NoError(t, err)
	return table
}

func levels(table *priority.Table, size int64, bounds priority.Bounds) (all []int) {
	for sent := range size {
		level, _ := table.Level(sent, bounds)
		all = append(all, level)
	}
	return all
}

// The paper's Fig. 26: three queues for sizes up to 2, 3 to 5 and from 6; no slack; one unit per time slot.
func TestFigure26(t *testing.T) {
	table := compile(t, priority.Policy{Thresholds: []int64{2, 5}, Slack: -1})
	queued := [2][]int{
		levels(table, 6, priority.Bounds{Lower: 6, Upper: 10}),
		levels(table, 4, priority.Bounds{Lower: 3, Upper: 10}),
	}
	assert.Equal(t, []int{2, 1, 1, 1, 0, 0}, queued[0])
	assert.Equal(t, []int{1, 0, 0, 1}, queued[1], "f2 climbs, and goes back to where it began")

	var lastSlot [2]int
	for slot := range 10 {
		served := 0
		if len(queued[1]) > 0 && queued[1][0] < queued[0][0] {
			served = 1
		}
		queued[served], lastSlot[served] = queued[served][1:], slot
	}
	assert.Equal(t, [2]int{9, 3}, lastSlot, "the paper's mean is (3+9)/2")
}

func TestAlgorithm1(t *testing.T) {
	table := compile(t, priority.Policy{Thresholds: []int64{2, 5, 12}, Slack: 2})
	assert.Equal(t, []int{1, 1, 0, 0 /* slack */, 0, 0 /* descent */, 2, 2 /* past the upper bound */, 3, 3},
		levels(table, 10, priority.Bounds{Lower: 4, Upper: 8}))
	assert.Equal(t, []int{0, 0, 1, 1, 1, 2, 2, 2, 2, 2, 2, 2, 3}, levels(table, 13, priority.Bounds{}), "PIAS")
}

func TestALevelHoldsForAsLongAsItSays(t *testing.T) {
	table := compile(t, priority.Policy{Thresholds: []int64{4, 9, 30}, Slack: 3})
	random := rand.New(rand.NewPCG(1, 1))
	for range 500 {
		bounds := priority.Bounds{Lower: random.Int64N(40), Upper: random.Int64N(60)}
		all := levels(table, 80, bounds)
		for sent := range int64(80) {
			level, holds := table.Level(sent, bounds)
			require.Positive(t, holds)
			require.Equal(t, level, all[sent+min(holds, 80-sent)-1], "%+v at %d", bounds, sent)
		}
	}
}

func TestDefaults(t *testing.T) {
	policy := compile(t, priority.Policy{}).Policy()
	assert.Equal(t, []int64{4 << 10, 16 << 10, 64 << 10, 256 << 10, 1 << 20, 4 << 20, 16 << 20}, policy.Thresholds)
	assert.Equal(t, []uint8{46, 40, 36, 32, 24, 16, 8, 0}, policy.DSCP)
	assert.Equal(t, []uint8{46, 0}, compile(t, priority.Policy{Queues: 2}).Policy().DSCP)
	assert.Equal(t, []uint8{0}, compile(t, priority.Policy{Queues: 1}).Policy().DSCP)
	assert.Equal(t, 8, compile(t, priority.Paper()).Policy().Queues)
	for queues := 1; queues <= priority.MaxQueues; queues++ {
		policy := compile(t, priority.Policy{Queues: queues}).Policy()
		assert.Equal(t, policy, compile(t, policy).Policy(), "filling in twice changes nothing")
	}
}

func TestBadPoliciesNameTheCause(t *testing.T) {
	for cause, policy := range map[string]priority.Policy{
		"9 queues":                     {Queues: 9},
		"-1 queues":                    {Queues: -1},
		"0 queues":                     {DSCP: []uint8{}},
		"need 2 thresholds, not 1":     {Queues: 3, Thresholds: []int64{5}},
		"need 2 DSCP values, not 3":    {Thresholds: []int64{5}, DSCP: []uint8{1, 2, 3}},
		"DSCP 64":                      {DSCP: []uint8{64}},
		"rising, but 5 follows 5":      {Thresholds: []int64{5, 5}},
		"IdleGap must not be negative": {IdleGap: -1},
		"Aging must not be negative":   {Aging: -1},
	} {
		_, err := policy.Compile()
		assert.ErrorContains(t, err, cause)
	}
}

func ExampleTable_Level() {
	table, _ := priority.Policy{}.Compile()
	for _, sent := range []int64{0, 50_000, 99_000} {
		level, _ := table.Level(sent, priority.Bounds{Lower: 100_000})
		fmt.Printf("after %d bytes: level %d, DSCP %d\n", sent, level, table.DSCP(level))
	}
	// Output:
	// after 0 bytes: level 3, DSCP 32
	// after 50000 bytes: level 2, DSCP 36
	// after 99000 bytes: level 0, DSCP 46
}
