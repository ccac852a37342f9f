package main

import (
	"context"
	"fmt"
	"runtime"
	"strings"
	"sync"

	"github.com/spf13/cobra"

	"github.com/qclimb/qclimb/internal/lab/sim"
)

func newSimCommand() *cobra.Command {
	var f simFlags
	cmd := &cobra.Command{
		Use:   "sim",
		Short: "Simulate a datacenter, packet by packet, with the real protocol code",
		Long:  simHelp(),
		Example: `  qclimb sim --scheme dctcp,pias,qclimb,pfabric
  qclimb sim --preset qclimb-144 --count 10000 --load 0.9 --json
  qclimb sim --topology leaf-spine:4x16x2 --rate 25G --trace trace.csv
  qclimb sim --topology star:3 --rate 10G --flows flows.csv --per-flow`,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) > 0 {
				return fmt.Errorf("unexpected argument %q: give a file with --flows or --trace", args[0])
			}
			return nil
		},
		PreRunE: func(*cobra.Command, []string) error { return f.check() },
		RunE:    func(cmd *cobra.Command, _ []string) error { return f.run(cmd) },
	}
	f.add(cmd)
	return cmd
}

func simHelp() string {
	help := new(strings.Builder)
	help.WriteString(`Simulate flows on a fabric in virtual time, and print their completion times. The
same input gives the same output. Several schemes run side by side, on all cores.

Schemes:`)
	for _, s := range sim.Schemes() {
		fmt.Fprintf(help, "\n  %-18s %s", s.Name, s.About)
	}
	return help.String() + simReference
}

const simReference = `

Hosts count from 0, rack by rack, and there may be 10,000. --queues may be up to 8,
or 64 for ads and equal-split. A run takes at most a million flows and 2 TB, within
ten years. It fails if a connection times out.

A --flows file is read as a trace is. Times count from the earliest, and rows may
come in any order. A deadline is seconds from the flow's start, or empty for none.

--json prints the fields of "qclimb demo --json", without the counts of checked
bytes and of waiting and unfinished flows. Its load is null for --flows. It has notes
only if a trace's flows start too close together to have a load.
It adds seed, topology, core_rate_bps and delay_us, and for each scheme:
  mean_slowdown  the mean of each flow's time over its ideal_us
  losses         events are runs of consecutive bytes that were dropped; of those,
                 by_paper_rule had one priority on both sides, and by_lanes were
                 resent before any timeout; not counted for pFabric or streams
  deadlines      flows that have one, met, share_met and terminated, or null;
                 terminated flows have no part in any time

--per-flow prints these columns, in the order of the input:
  flow, start_us, src, dst, size  flows count from 1
  fct_us       from the first Write until the last byte is readable; empty if terminated
  ideal_us     the same for full packets sent back to back on an empty fabric
  deadline_us  empty if there is none`

func (f *simFlags) run(cmd *cobra.Command) error {
	config, err := interruptible(cmd.Context(), func() (sim.Config, error) { return f.readFiles(cmd.ErrOrStderr()) })
	if err != nil {
		return err
	}
	for _, note := range config.Traffic.Notes {
		cmd.PrintErrln("Warning:", note)
	}
	progress := newProgress(cmd.ErrOrStderr(), config.Traffic.Bytes()*int64(len(f.schemes)))
	outcomes, err := simulateAll(cmd.Context(), config, f.schemes, func(bytes int64) {
		if progress.terminal { // elsewhere, a sweep's many commands would fill the log
			progress.update("the simulation", bytes)
		}
	})
	progress.clear()
	switch out := cmd.OutOrStdout(); {
	case err != nil:
		return err
	case f.perFlow:
		return sim.WriteFlows(out, config, outcomes[0])
	case f.json:
		return printIndentedJSON(cmd, sim.NewReport(config, outcomes))
	default:
		return sim.NewReport(config, outcomes).WriteText(out)
	}
}

// simulateAll runs one scheme on each core, and stops at the first that fails.
func simulateAll(ctx context.Context, config sim.Config, schemes []sim.Scheme, progress func(bytes int64)) ([]sim.Outcome, error) {
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	var (
		outcomes = make([]sim.Outcome, len(schemes))
		cores    = make(chan struct{}, runtime.GOMAXPROCS(0))
		running  sync.WaitGroup
		mu       sync.Mutex
		total    int64
	)
	for i, scheme := range schemes {
		cores <- struct{}{}
		running.Go(func() {
			defer func() { <-cores }()
			var told int64
			var err error
			outcomes[i], err = sim.Run(ctx, config, scheme, func(bytes int64) {
				mu.Lock()
				defer mu.Unlock()
				total, told = total+bytes-told, bytes
				progress(total)
			})
			if err != nil {
				fail(fmt.Errorf("%s: %w", scheme.Name, err))
			}
		})
	}
	running.Wait()
	return outcomes, context.Cause(ctx)
}
