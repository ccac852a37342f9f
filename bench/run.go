package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"time"

	"github.com/spf13/cobra"

	"github.com/qclimb/qclimb/bench/internal/chart"
	"github.com/qclimb/qclimb/bench/internal/completion"
)

// runner runs a scenario through the switch, and saves, prints and draws its results.
type runner struct {
	settings completion.Settings
	dir      string
	asJSON   bool

	name string
	plan *completion.Plan
}

func (r *runner) addFlags(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.DurationVar(&r.settings.Duration, "duration", 8*time.Second, "time over which each trial's flows arrive")
	flags.DurationVar(&r.settings.Drain, "drain", 5*time.Second, "time after that at which flows count as unfinished")
	flags.IntVar(&r.settings.Seeds, "seeds", 3, "how many seeds to run")
	flags.Uint64Var(&r.settings.FirstSeed, "first-seed", 1, "the first of them")
	flags.StringVar(&r.dir, "out", "", "write SCENARIO.json and the plots to `DIR` (default: a new temporary one)")
	flags.BoolVar(&r.asJSON, "json", false, "print JSON instead of tables")
}

// prepare belongs in a command's PreRunE, and run is its RunE.
func (r *runner) prepare(scenario completion.Scenario) (err error) {
	r.name = scenario.Name
	r.plan, err = completion.NewPlan(scenario, r.settings)
	return err
}

func (r *runner) run(cmd *cobra.Command, _ []string) (err error) {
	if r.dir == "" {
		if r.dir, err = os.MkdirTemp("", "qclimb-bench-"); err == nil {
			defer func() { _ = os.Remove(r.dir) }() // which succeeds only if it is empty
		}
	} else {
		err = os.MkdirAll(r.dir, 0o755)
	}
	if err != nil {
		return err
	}
	path := filepath.Join(r.dir, r.name+".json")
	cmd.PrintErrln("Saving each trial to", path)
	report, err := r.plan.Run(cmd.Context(), cmd.ErrOrStderr(), func(report *completion.Report) error { return report.Save(path) })
	if ran, _ := report.Trials(); ran == 0 {
		return err
	}
	return errors.Join(err, show(cmd, report, r.dir, r.asJSON), report.Err())
}

func show(cmd *cobra.Command, report *completion.Report, dir string, asJSON bool) (err error) {
	if asJSON {
		err = report.WriteJSON(cmd.OutOrStdout())
	} else {
		_, err = io.WriteString(cmd.OutOrStdout(), report.Table())
	}
	paths, drawErr := chart.Draw(report, dir)
	for _, path := range paths {
		cmd.PrintErrln("Drew", path)
	}
	return errors.Join(err, drawErr)
}

func newShowCommand() *cobra.Command {
	var simulate bool
	cmd := &cobra.Command{
		Use:   "show FILE",
		Short: "Print a saved switch run again, and redraw its plots beside the file",
		Args:  cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			report, err := completion.Load(args[0])
			if err != nil {
				return fmt.Errorf("reading results: %w", err)
			}
			if !simulate {
				return show(cmd, report, filepath.Dir(args[0]), false)
			}
			table, err := report.Simulated(cmd.Context())
			if err == nil {
				_, err = io.WriteString(cmd.OutOrStdout(), table)
			}
			return err
		},
	}
	cmd.Flags().BoolVar(&simulate, "simulate", false, "instead, run its flows through the simulator and compare the means")
	return cmd
}
