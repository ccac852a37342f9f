package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/qclimb/qclimb/internal/lab/sim"
	"github.com/qclimb/qclimb/internal/lab/workload"
	"github.com/qclimb/qclimb/predict"
	"github.com/qclimb/qclimb/priority"
)

const paperPolicy = "paper"

type simFlags struct {
	given func(name string) bool

	config                 sim.Config
	demand                 sim.Demand
	preset, topology       string
	workload, trace, flows string
	names                  []string
	schemes                []sim.Scheme
	policy, model          string
	queues                 int
	slack                  int64
	json, perFlow          bool
}

func presetNames() (names []string) {
	for _, p := range sim.Presets() {
		names = append(names, p.Name)
	}
	return names
}

func (f *simFlags) add(cmd *cobra.Command) {
	flags, fabric := cmd.Flags(), &f.config.Fabric
	flags.SortFlags, f.given = false, flags.Changed
	flags.StringSliceVar(&f.names, "scheme", []string{"qclimb"}, "`names` of the schemes to run, with commas between")

	flags.StringVar(&f.topology, "topology", "", "`shape`: star:HOSTS or leaf-spine:RACKSxHOSTSxSPINES (default star:8)")
	flags.StringVar(&f.preset, "preset", "", "`name` of a paper's fabric, which other flags may change: "+strings.Join(presetNames(), ", "))
	flags.Var((*rateFlag)(&fabric.Rate), "rate", "bits per second of a host's link (default 10G)")
	flags.Var((*rateFlag)(&fabric.CoreRate), "core-rate", "bits per second between switches (default: enough for all hosts)")
	flags.DurationVar(&fabric.Delay, "delay", 0, "of each link, one way (default 5us)")
	flags.IntVar(&fabric.Buffer, "buffer", 0, "`bytes` that a switch's port holds (default 350000, or four round trips' worth)")
	flags.IntVar(&fabric.MarkAbove, "ecn-threshold", 0, "`bytes` queued past which a port marks; 0 is no ECN (default 30000, or a round trip's worth)")
	flags.IntVar(&f.queues, "queues", 0, "priority queues in each port (default 8)")
	flags.Float64Var(&fabric.Loss, "loss", 0, "`share` of packets lost at random, each way")

	flags.StringVar(&f.workload, "workload", workload.WebSearch.Name, "`name` of the flow sizes: "+strings.Join(sim.Workloads(), ", "))
	flags.StringVar(&f.trace, "trace", "", "replay a time,peer,size CSV `file`, access log or capture instead, between random hosts")
	flags.StringVar(&f.flows, "flows", "", "run a time,src,dst,size CSV `file` exactly, in seconds and bytes; a deadline column is optional")
	flags.Float64Var(&f.demand.Load, "load", 0.7, "`share` of the busiest links' rate to offer")
	flags.IntVar(&f.demand.Count, "count", 0, "number of flows (default 1000, or all of a trace)")
	flags.Float64Var(&f.demand.Scale, "scale", 1, "multiply each size by this")
	flags.StringVar((*string)(&f.demand.Pattern), "pattern", string(sim.AllToAll), "`name`: all-to-all, or gather to host 0")
	flags.IntVar(&f.demand.Burst, "burst", 1, "start so many flows together, towards one host, in evenly spaced rounds")
	flags.DurationVar(&f.demand.MeanDeadline, "deadline", 0, "give flows exponential deadlines with this mean (default none)")
	flags.DurationVar(&f.demand.LeastDeadline, "min-deadline", 0, "raise shorter deadlines to this")
	flags.Uint64Var(&f.config.Seed, "seed", 1, "seed for the traffic, ECMP, losses and the forest")

	flags.StringVar(&f.policy, "policy", "", "policy `file`, or \"paper\" for the QCLIMB paper's thresholds and slack")
	flags.Int64Var(&f.slack, "slack", 0, "`bytes` past its lower bound for which a flow keeps the top queue")
	flags.StringVar(&f.model, "model", "", "forest `file`, from \"qclimb train\" (default: the embedded one for qclimb, and else trained on the traffic)")
	flags.IntVar(&f.config.Train.Depth, "depth", 10, "of the trees that are trained on the traffic")
	flags.Float64Var(&f.config.Train.Beta, "beta", 1, "`share` of flows that those trees' bounds should hold for")
	flags.Float64Var(&f.config.PIASShare, "pias-share", 0, "`share` of flows that are tagged as in PIAS")
	flags.IntVar(&f.config.Subflows, "subflows", 4, "of each flow in pdq-multipath, at most one for each spine")

	flags.BoolVar(&f.json, "json", false, "print JSON instead of a table")
	flags.BoolVar(&f.perFlow, "per-flow", false, "print CSV, with a row for each flow")
}

func (f *simFlags) check() error {
	if err := cmp.Or(f.checkChoices(), f.checkRanges(), f.makeFabric()); err != nil {
		return err
	}
	f.config.Policy.Queues = f.queues
	for _, name := range f.names {
		scheme, err := sim.FindScheme(name)
		if err = cmp.Or(err, scheme.Check(f.config)); err != nil {
			return err
		}
		f.schemes = append(f.schemes, scheme)
	}
	return nil
}

func (f *simFlags) checkChoices() error {
	clashes := [][2]string{{"trace", "workload"}, {"json", "per-flow"}, {"model", "depth"}, {"model", "beta"}}
	for _, name := range []string{"trace", "workload", "load", "count", "scale", "pattern", "burst", "deadline", "min-deadline"} {
		clashes = append(clashes, [2]string{"flows", name})
	}
	for _, pair := range clashes {
		if f.given(pair[0]) && f.given(pair[1]) {
			return fmt.Errorf("--%s leaves no use for --%s: give only one", pair[0], pair[1])
		}
	}
	for _, file := range [][2]string{{"trace", f.trace}, {"flows", f.flows}, {"policy", f.policy}, {"model", f.model}} {
		if f.given(file[0]) && file[1] == "" {
			return fmt.Errorf("--%s is empty: give a file", file[0])
		}
	}
	switch {
	case len(f.names) == 0:
		return errors.New("--scheme is empty: give a name, such as qclimb")
	case f.given("min-deadline") && f.demand.MeanDeadline == 0:
		return errors.New("--min-deadline needs --deadline")
	case min(f.demand.MeanDeadline, f.demand.LeastDeadline) < 0 || max(f.demand.MeanDeadline, f.demand.LeastDeadline) > time.Hour:
		return errors.New("--deadline and --min-deadline must be from 0 to 1h, such as 20ms")
	case f.perFlow && len(f.names) > 1:
		return errors.New("--per-flow has one row for each flow, so it takes one scheme")
	case !slices.Contains(sim.Workloads(), strings.ToLower(f.workload)):
		return fmt.Errorf("unknown workload %q: use one of %s", f.workload, strings.Join(sim.Workloads(), ", "))
	case f.demand.Pattern != sim.AllToAll && f.demand.Pattern != sim.Gather:
		return fmt.Errorf("unknown pattern %q: use %s or %s", f.demand.Pattern, sim.AllToAll, sim.Gather)
	}
	return nil
}

func (f *simFlags) checkRanges() error {
	c := f.config
	for _, r := range []struct {
		flag             string
		value, low, high float64
	}{
		{"load", f.demand.Load, 0.001, 1}, {"count", float64(f.demand.Count), 1, sim.MaxFlows}, {"scale", f.demand.Scale, 1e-6, 1e6},
		{"queues", float64(f.queues), 1, sim.MaxQueues}, {"slack", float64(f.slack), 0, 1e12}, {"pias-share", c.PIASShare, 0, 1},
		{"burst", float64(f.demand.Burst), 1, 10_000}, {"subflows", float64(c.Subflows), 1, 64},
		{"depth", float64(c.Train.Depth), 1, 20}, {"beta", c.Train.Beta, 0.001, 1},
		{"rate", c.Fabric.Rate, 1e6, 1e12}, {"core-rate", c.Fabric.CoreRate, 1e6, 1e12},
		{"buffer", float64(c.Fabric.Buffer), 3000, 1 << 30}, {"ecn-threshold", float64(c.Fabric.MarkAbove), 0, 1 << 30},
	} {
		if f.given(r.flag) && !(r.value >= r.low && r.value <= r.high) {
			return fmt.Errorf("--%s is %.13g: give %.13g to %.13g", r.flag, r.value, r.low, r.high)
		}
	}
	return nil
}

func (f *simFlags) makeFabric() (err error) {
	fabric := f.config.Fabric
	if f.given("ecn-threshold") && fabric.MarkAbove == 0 {
		fabric.MarkAbove = -1
	}
	if f.given("delay") && fabric.Delay == 0 {
		fabric.Delay = 1 // the clock's grain
	}
	if f.given("topology") {
		if fabric.Topology, err = sim.ParseTopology(f.topology); err != nil {
			return err
		}
	}
	if f.given("preset") {
		i := slices.Index(presetNames(), strings.ToLower(f.preset))
		if i < 0 {
			return fmt.Errorf("unknown preset %q: use one of %s", f.preset, strings.Join(presetNames(), ", "))
		}
		p := sim.Presets()[i]
		fabric.Topology, fabric.Delay, fabric.Buffer = cmp.Or(fabric.Topology, p.Topology), cmp.Or(fabric.Delay, p.Delay), cmp.Or(fabric.Buffer, p.Buffer)
		fabric.Rate, fabric.CoreRate = cmp.Or(fabric.Rate, p.Rate), cmp.Or(fabric.CoreRate, p.CoreRate)
	}
	if f.config.Fabric, err = fabric.Complete(); err == nil && f.given("core-rate") && f.config.Fabric.Spines == 0 {
		return errors.New("a star has no links between switches: leave out --core-rate, or give a leaf-spine --topology")
	}
	return err
}

func (f *simFlags) readFiles(stderr io.Writer) (c sim.Config, err error) {
	c = f.config
	c.Train.Seed = c.Seed
	if c.Policy, err = f.readPolicy(); err != nil {
		return c, err
	}
	if f.model != "" {
		if c.Model, err = predict.Load(f.model); err != nil {
			return c, err
		}
	}
	c.Traffic, err = f.readTraffic(stderr)
	return c, err
}

func (f *simFlags) readPolicy() (p priority.Policy, err error) {
	switch f.policy {
	case "":
		p.Queues = f.queues
	case paperPolicy: // as in PIAS, fewer queues take the first thresholds
		p = priority.Paper()
		p.IgnoreWriteLength = false // each scheme says what it knows
		p.Thresholds = p.Thresholds[:min(cmp.Or(f.queues, priority.MaxQueues), priority.MaxQueues)-1]
	default:
		if p, err = priority.Load(f.policy); err != nil {
			return p, err
		}
	}
	if f.given("slack") {
		p.Slack = cmp.Or(f.slack, -1)
	}
	if f.policy != "" && f.given("queues") {
		p.Queues = f.queues
		if _, err := p.Compile(); err != nil {
			return p, fmt.Errorf("--queues does not fit --policy: %w", err)
		}
	}
	return p, nil
}

func (f *simFlags) readTraffic(stderr io.Writer) (sim.Traffic, error) {
	const defaultCount = 1000
	fabric, demand := f.config.Fabric, f.demand
	demand.Seed = f.config.Seed
	if f.flows != "" {
		return sim.ReadFlows(f.flows, fabric.Hosts())
	}
	if f.trace == "" {
		demand.Count = cmp.Or(demand.Count, defaultCount)
		return sim.FromWorkload(f.workload, fabric, demand)
	}
	flows, err := readTrace(f.trace, stderr)
	if err != nil {
		return sim.Traffic{}, err
	}
	demand.Count = cmp.Or(demand.Count, len(flows))
	if demand.Count > sim.MaxFlows {
		return sim.Traffic{}, fmt.Errorf("the trace has %d flows, and the limit is %d: take its start with --count", len(flows), sim.MaxFlows)
	}
	return sim.FromTrace(f.trace, flows, fabric, demand)
}
