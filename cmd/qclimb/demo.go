package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/qclimb/qclimb/internal/lab/demo"
	"github.com/qclimb/qclimb/internal/lab/fct"
	"github.com/qclimb/qclimb/internal/lab/workload"
)

const (
	minDemoLoad, maxDemoLoad         = 0.01, 1
	minDemoRate, maxDemoRate         = 1e6, 100e9
	minDemoDuration, maxDemoDuration = 10 * time.Millisecond, 10 * time.Minute
)

var demoNetworks = map[string][]demo.Network{
	"both":       {demo.Ordinary, demo.Configured},
	"ordinary":   {demo.Ordinary},
	"configured": {demo.Configured},
}

type demoFlags struct {
	settings demo.Settings
	seed     uint64
	workload string
	trace    string
	network  string
	json     bool
}

func newDemoCommand() *cobra.Command {
	var f demoFlags
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Show what qclimb gains on an ordinary network and a configured one",
		Long: `Send the same flows over UDP on loopback, through a software switch with a finite
buffer. Check every byte, and print completion times by flow size. The port is set
up in two ways:
  ordinary    one drop-tail queue and no ECN; DCTCP against qclimb
  configured  eight priority queues and ECN; DCTCP and PIAS against qclimb

It needs no root and takes about 20 seconds. Other work on the machine disturbs
the figures. --load may be from 0.01 to 1, --rate from 1M to 100G, and --duration
from 10ms to 10m. Results go to standard output, and progress to standard error.

--json prints these fields, and a later release may add more:
  version                         1
  workload                        the distribution's name or the trace's path
  flows, bytes, duration_s, load  what each scheme was offered
  rate_bps, buffer_bytes          the port's rate and buffer
  ecn_threshold_bytes             where the configured port marks; 0 is no ECN
  notes                           sentences, whose wording may change
  schemes                         an object for each scheme on the configured port,
                                  with the fields below
  ordinary_schemes                the same on the ordinary port

  scheme                          dctcp, pias or qclimb
  small, medium, large, all       flows, mean_us and p99_us; an empty class's times are null
  packets_sent, packets_lost, retransmissions, spurious_retransmissions, timeouts
                                  the servers' Stats, summed
  switch_drops, switch_marks      packets that the port had no room for, and marked CE
  checked_bytes                   bytes received and found correct
  waited_flows, unfinished_flows  flows that found no free connection, and ran out of time`,
		Example: `  qclimb demo
  qclimb demo --workload data-mining --load 0.5
  qclimb demo --trace flows.csv --json`,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) > 0 {
				return fmt.Errorf("unexpected argument %q: to replay a file, use --trace FILE", args[0])
			}
			return nil
		},
		PreRunE: func(cmd *cobra.Command, _ []string) error { return f.check(cmd) },
		RunE:    func(cmd *cobra.Command, _ []string) error { return f.run(cmd) },
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&f.workload, "workload", workload.WebSearch.Name,
		"`name` of the flow sizes: "+strings.Join(workload.Names(), ", "))
	flags.StringVar(&f.trace, "trace", "", "replay a time,peer,size CSV `file`, access log or capture instead; - is standard input")
	flags.Float64Var(&f.settings.Load, "load", 0.7, "`share` of the port's rate to offer")
	flags.Var((*rateFlag)(&f.settings.Rate), "rate",
		"the port's bits per second, such as 200M (default "+fct.FormatRate(demo.DefaultRate)+", less for tiny flows)")
	flags.DurationVar(&f.settings.Duration, "duration", 4*time.Second, "the longest that flows arrive for, in each scheme")
	flags.StringVar(&f.network, "network", "both", "`kind` of network: ordinary, configured or both")
	flags.Uint64Var(&f.seed, "seed", 1, "seed for a workload's order and arrival times")
	flags.BoolVar(&f.json, "json", false, "print JSON instead of a table")
	return cmd
}

func (f *demoFlags) check(cmd *cobra.Command) error {
	given, s := cmd.Flags().Changed, f.settings
	switch {
	case given("trace") && given("workload"):
		return errors.New("--trace and --workload both choose the flows: give only one")
	case given("trace") && f.trace == "":
		return errors.New("--trace is empty: give a file, or - for standard input")
	case demoNetworks[f.network] == nil:
		return fmt.Errorf("--network is %q: give ordinary, configured or both", f.network)
	case !(s.Load >= minDemoLoad && s.Load <= maxDemoLoad):
		return fmt.Errorf("--load is %v: give a share of the port's rate from %v to %v, such as 0.7", s.Load, minDemoLoad, maxDemoLoad)
	case given("rate") && (s.Rate < minDemoRate || s.Rate > maxDemoRate):
		return fmt.Errorf("--rate is %s: give %s to %s, such as 200M",
			fct.FormatRate(s.Rate), fct.FormatRate(minDemoRate), fct.FormatRate(maxDemoRate))
	case s.Duration < minDemoDuration || s.Duration > maxDemoDuration:
		return fmt.Errorf("--duration is %v: give %v to %v, such as 5s", s.Duration, minDemoDuration, maxDemoDuration)
	}
	_, err := workload.ByName(f.workload)
	return err
}

func (f *demoFlags) run(cmd *cobra.Command) error {
	plan, err := interruptible(cmd.Context(), func() (demo.Plan, error) { return f.plan(cmd.ErrOrStderr()) })
	if err != nil {
		return err
	}
	progress := newProgress(cmd.ErrOrStderr(), plan.Bytes())
	report, err := demo.Run(cmd.Context(), plan, demoNetworks[f.network], progress.update)
	progress.clear()
	if err != nil {
		return err
	}
	if !f.json {
		return report.WriteText(cmd.OutOrStdout())
	}
	return printIndentedJSON(cmd, report)
}

func (f *demoFlags) plan(stderr io.Writer) (demo.Plan, error) {
	if f.trace != "" {
		flows, err := readTrace(f.trace, stderr)
		if err != nil {
			return demo.Plan{}, err
		}
		return demo.NewPlan(demo.FromTrace(f.trace, flows), f.settings), nil
	}
	sizes, err := workload.ByName(f.workload)
	if err != nil {
		return demo.Plan{}, err
	}
	return demo.NewPlan(demo.FromDistribution(sizes, f.seed), f.settings), nil
}

// interruptible abandons work that takes no context, such as reading standard
// input, when ctx ends. The process is then about to exit.
func interruptible[T any](ctx context.Context, work func() (T, error)) (T, error) {
	var result T
	done := make(chan error, 1)
	go func() {
		var err error
		result, err = work()
		done <- err
	}()
	select {
	case err := <-done:
		return result, err
	case <-ctx.Done():
		var zero T
		return zero, ctx.Err()
	}
}
