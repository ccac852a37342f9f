package demo

import (
	"context"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/qclimb/qclimb/internal/lab/softswitch"
	"github.com/qclimb/qclimb/internal/transport/wire"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(drained{m}) }

// drained waits for closed connections to time out, as some must where they hear no "port unreachable" from the closed switch.
type drained struct{ *testing.M }

func (d drained) Run() int {
	code := d.M.Run()
	for start := time.Now(); code == 0 && time.Since(start) < time.Minute && goleak.Find() != nil; {
		time.Sleep(10 * time.Millisecond)
	}
	return code
}

func testRunner(rate float64, flows ...Flow) runner {
	return runner{
		plan:     Plan{Flows: flows, Rate: rate, Window: time.Second},
		content:  newContent(flows),
		progress: func(string, int64) {},
		drain:    time.Minute,
	}
}

// onReplyData makes a filter that shows see each packet of a flow.
func onReplyData(see func(*softswitch.Datagram, wire.Packet)) softswitch.Filter {
	return func(d *softswitch.Datagram) bool {
		var p wire.Packet
		if d.Direction == softswitch.ToClient && p.Parse(d.Bytes) == nil && p.Kind == wire.Data && len(p.Payload) > 0 {
			see(d, p)
		}
		return true
	}
}

func TestAByteChangedInTheSwitchIsAnError(t *testing.T) {
	r := testRunner(100e6, Flow{Size: 50_000})
	r.filter = onReplyData(func(_ *softswitch.Datagram, p wire.Packet) {
		if i := 31_000 - p.Offset; i >= 0 && i < int64(len(p.Payload)) {
			p.Payload[i] ^= 0x80
		}
	})
	_, err := r.run(t.Context(), trial{Configured, product})
	assert.ErrorContains(t, err, "byte 31000 of flow 0 arrived as")
}

func TestEachSchemeTagsAsItsNameSays(t *testing.T) {
	if carried, _ := softswitch.CarriesTOS(); !carried {
		t.Skip("this system's sockets do not carry the TOS byte")
	}
	// The DSCP of the flow's bytes when first sent, without repeats.
	tags := func(s scheme) []uint8 {
		var dscps []uint8
		var sent int64
		r := testRunner(100e6, Flow{Size: 200_000})
		r.filter = onReplyData(func(d *softswitch.Datagram, p wire.Packet) {
			assert.LessOrEqual(t, len(d.Bytes), mtu-28)
			if p.Offset >= sent {
				sent = p.Offset + int64(len(p.Payload))
				dscps = append(dscps, d.TOS>>2)
			}
		})
		_, err := r.run(t.Context(), trial{Configured, s})
		require.NoError(t, err)
		return slices.Compact(dscps)
	}
	assert.Equal(t, []uint8{0}, tags(dctcp))
	assert.Equal(t, []uint8{46, 40, 36, 32}, tags(pias))
	assert.Equal(t, []uint8{32, 36, 40, 46}, tags(product))
}

func TestOnlyQclimbsHostsOrderFlows(t *testing.T) {
	for _, s := range Configured.schemes() {
		var demands, credits atomic.Bool
		r := testRunner(100e6, Flow{Size: 200_000})
		r.filter = func(d *softswitch.Datagram) bool {
			var p wire.Packet
			if p.Parse(d.Bytes) == nil {
				demands.CompareAndSwap(false, p.Demand() != nil)
				credits.CompareAndSwap(false, p.Credit() != nil)
			}
			return true
		}
		_, err := r.run(t.Context(), trial{Configured, s})
		require.NoError(t, err)
		assert.Equal(t, s.name == "qclimb", demands.Load(), s.name)
		assert.Equal(t, s.name == "qclimb", credits.Load(), s.name)
	}
}

func TestTheOrdinaryPortMarksNothing(t *testing.T) {
	outcome, err := testRunner(50e6, Flow{Size: 1e6}).run(t.Context(), trial{Ordinary, dctcp})
	require.NoError(t, err)
	assert.EqualValues(t, 1_000_000, outcome.CheckedBytes)
	assert.Zero(t, outcome.SwitchMarks)
}

func TestClassifyByHeader(t *testing.T) {
	d := softswitch.Datagram{TOS: 0b10, Bytes: (&wire.Packet{Kind: wire.Data, Level: 2}).Append(nil)}
	assert.True(t, classifyByHeader(&d))
	assert.EqualValues(t, 36<<2, d.TOS)
}

func TestAFlowCompletesWithoutECN(t *testing.T) {
	r := testRunner(100e6, Flow{Size: 1e6})
	r.filter = classifyByHeader
	outcome, err := r.run(t.Context(), trial{Configured, product})
	require.NoError(t, err)
	assert.EqualValues(t, 1_000_000, outcome.CheckedBytes)
	assert.Zero(t, outcome.SwitchMarks)
}

func TestABurstWaitsForConnectionsAndThatCounts(t *testing.T) {
	const flows, size, rate = 3 * connsPerServer, 1000, 8e6
	r := testRunner(rate, slices.Repeat([]Flow{{Size: size}}, flows)...)
	outcome, err := r.run(t.Context(), trial{Configured, product})
	require.NoError(t, err)
	assert.EqualValues(t, flows*size, outcome.CheckedBytes)
	assert.Zero(t, outcome.Unfinished)
	assert.Positive(t, outcome.Waited)
	assert.GreaterOrEqual(t, outcome.PacketsSent, uint64(flows))
	assert.GreaterOrEqual(t, outcome.Small.P99, r.plan.idealFinish(), "the last flow's time includes all before it")
}

func TestUnfinishedFlowsCountAtTheirAge(t *testing.T) {
	r := testRunner(10e6, Flow{Size: 20e6})
	r.drain = 50*time.Millisecond - r.plan.idealFinish()
	outcome, err := r.run(t.Context(), trial{Configured, dctcp})
	require.NoError(t, err)
	assert.Equal(t, 1, outcome.Unfinished)
	assert.Equal(t, 1, outcome.Large.Flows)
	assert.GreaterOrEqual(t, outcome.Large.Mean, 50*time.Millisecond)
}

func TestCancellingStopsARunMidFlow(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	plan := Plan{Rate: 10e6, Window: time.Hour, Flows: []Flow{{Size: 20e6}, {Arrival: time.Hour, Size: 1}}}
	_, err := Run(ctx, plan, []Network{Ordinary}, func(_ string, bytes int64) {
		if bytes > 0 {
			cancel()
		}
	})
	assert.ErrorIs(t, err, context.Canceled)
}
