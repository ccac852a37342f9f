package sim

import (
	"context"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/qclimb/qclimb/internal/lab/thresholds"
	"github.com/qclimb/qclimb/internal/transport/flow"
	"github.com/qclimb/qclimb/predict"
	"github.com/qclimb/qclimb/priority"
)

// tagging is how a scheme uses the switches' queues. Each is made of the product's own
// means, a policy and bounds on a flow's size, so the core knows nothing of them.
type tagging struct {
	rules   *flow.Rules // that connections open with
	dscp    []uint8     // of each of a switch's queues
	tag     func(flow int) tag
	byHosts bool // hosts order their flows too, as the product's do
}

// tag is what the core is told of one flow.
type tag struct {
	rules *flow.Rules
	exact bool // the size is declared
	forecast
	belowTransport *priority.Table // if set, it overrides the core's priorities
}

// forecast is a flow.Estimator that has been worked out beforehand.
type forecast struct {
	priority.Bounds
	trusted bool
}

func (f *forecast) BeginWith(time.Duration, predict.Hints) (lower, upper int64, trusted bool) {
	return f.Lower, f.Upper, f.trusted
}

func (*forecast) End(int64) {}

// byPolicy tags as the product does. Forecasts may be nil.
func byPolicy(policy priority.Policy, exact bool, forecasts []forecast) (tagging, error) {
	rules, err := flow.NewRules(policy)
	if err != nil {
		return tagging{}, err
	}
	return tagging{rules: rules, dscp: rules.DSCP, tag: func(i int) tag {
		t := tag{rules: rules, exact: exact}
		if forecasts != nil {
			t.forecast = forecasts[i]
		}
		return t
	}}, nil
}

func dctcp(context.Context, Config) (tagging, error) {
	return byPolicy(priority.Policy{Queues: 1}, false, nil)
}

func blind(policy priority.Policy) priority.Policy {
	policy.IgnoreWriteLength, policy.IgnorePredictions = true, true
	return policy
}

func pias(_ context.Context, c Config) (tagging, error) { return byPolicy(blind(c.Policy), false, nil) }

func product(_ context.Context, c Config) (tagging, error) {
	t, err := byPolicy(c.Policy, false, guardedForecasts(c))
	t.byHosts = true
	return t, err
}

func preciseSizes(_ context.Context, c Config) (tagging, error) { return byPolicy(c.Policy, true, nil) }

func forestAlone(ctx context.Context, c Config) (tagging, error) {
	forecasts, err := bounds(ctx, c)
	if err != nil {
		return tagging{}, err
	}
	c.Policy.IgnoreWriteLength, c.Policy.IgnorePredictions = true, false
	return byPolicy(c.Policy, false, forecasts)
}

// promoting is the paper's PP: a flow climbs towards its estimate, and past that it has the lowest queue.
func promoting(ctx context.Context, c Config) (tagging, error) {
	sizes, err := estimates(ctx, c)
	if err != nil {
		return tagging{}, err
	}
	forecasts := make([]forecast, len(sizes))
	for i, size := range sizes {
		forecasts[i] = forecast{priority.Bounds{Lower: size, Upper: size}, true}
	}
	c.Policy.IgnoreWriteLength, c.Policy.IgnorePredictions, c.Policy.Slack = true, false, -1
	return byPolicy(c.Policy, false, forecasts)
}

// fixedByEstimate is the paper's FP.
func fixedByEstimate(ctx context.Context, c Config) (tagging, error) {
	rules, err := flow.NewRules(c.Policy)
	if err != nil {
		return tagging{}, err
	}
	sizes, err := estimates(ctx, c)
	if err != nil {
		return tagging{}, err
	}
	return fixed(rules.Thresholds, func(i int) int64 { return sizes[i] })
}

// oneSequence keeps the forest's priorities, but numbers all packets in one lane, so that climbing looks like loss.
func oneSequence(ctx context.Context, c Config) (tagging, error) {
	climbing, err := forestAlone(ctx, c)
	if err != nil {
		return tagging{}, err
	}
	// A second level, which no flow reaches, keeps the other variants' rule for marks.
	t, err := byPolicy(blind(priority.Policy{Thresholds: []int64{beyondAnyFlow}, DSCP: slices.Repeat(climbing.dscp[:1], 2)}), false, nil)
	return tagging{rules: t.rules, dscp: climbing.dscp, tag: func(i int) tag {
		return tag{rules: t.rules, forecast: climbing.tag(i).forecast, belowTransport: climbing.rules.Table}
	}}, err
}

const beyondAnyFlow = 1 << 50

// fixed gives each flow one queue for good, by a size. The flow's lower bound is put in the
// middle of a band so wide that it never climbs out, and that band's DSCP is the queue's.
func fixed(limits []int64, size func(flow int) int64) (tagging, error) {
	queues := len(limits) + 1
	lanes := min(queues, priority.MaxQueues)
	t, tags := tagging{dscp: make([]uint8, queues)}, make([]tag, queues)
	for queue := range queues {
		t.dscp[queue] = uint8(queue)
		lane := min(queue, lanes-2)
		if queue == queues-1 {
			lane = lanes - 1
		}
		policy := priority.Policy{IgnoreWriteLength: true, DSCP: make([]uint8, lanes), Thresholds: make([]int64, lanes-1)}
		for i := range policy.Thresholds {
			policy.Thresholds[i], policy.DSCP[i+1] = int64(i+1)*beyondAnyFlow, uint8(i+1)
		}
		policy.DSCP[lane] = uint8(queue)
		rules, err := flow.NewRules(policy)
		if err != nil {
			return t, err
		}
		tags[queue] = tag{rules: rules, forecast: forecast{priority.Bounds{Lower: int64(lane+1) * beyondAnyFlow}, true}}
	}
	t.rules, t.tag = tags[0].rules, func(i int) tag {
		queue, _ := slices.BinarySearch(limits, size(i))
		return tags[queue]
	}
	return t, nil
}

// fitted makes a scheme whose thresholds come from the traffic's own sizes.
func fitted(method thresholds.Method) func(context.Context, Config) (tagging, error) {
	return func(_ context.Context, c Config) (tagging, error) {
		flows := c.Traffic.Flows
		counts := make([]thresholds.Count, len(flows))
		for i, f := range flows {
			counts[i] = thresholds.Count{Size: f.Size, Flows: 1}
		}
		sizes, err := thresholds.NewSizes(counts, thresholds.PacketBytes)
		if err != nil {
			return tagging{}, err
		}
		nos2 := method == thresholds.MethodNOS2
		policy, _, err := sizes.Policy(thresholds.Request{Method: method, Queues: c.queues(), Load: c.Traffic.fittingLoad(), IgnoreSizes: nos2})
		switch {
		case err != nil:
			return tagging{}, err
		case nos2:
			return byPolicy(policy, false, nil)
		case c.queues() == 1:
			policy.Thresholds = nil
		}
		return fixed(policy.Thresholds, func(i int) int64 { return flows[i].Size })
	}
}

// queues returns how many a switch offers.
func (c Config) queues() int {
	if rules, err := flow.NewRules(c.Policy); err == nil {
		return rules.Queues
	}
	return c.Policy.Queues
}

// mixWithPIAS has a share of the flows, the same under every scheme, tagged by bytes sent alone.
func (t tagging) mixWithPIAS(c Config) (tagging, error) {
	rules, err := flow.NewRules(blind(c.Policy))
	if err != nil {
		return t, err
	}
	own := t.tag
	t.tag = func(i int) tag {
		if rand.New(rand.NewPCG(c.Seed^0x9e3779b97f4a7c15, uint64(i))).Float64() < c.PIASShare {
			return tag{rules: rules}
		}
		return own(i)
	}
	return t, nil
}
