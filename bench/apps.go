package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/qclimb/qclimb/bench/internal/apps"
)

const appsIntro = `Measure small HTTP/1.1 and gRPC calls behind bulk downloads, over qclimb and over kernel TCP
(cubic with ECN). It needs root.

A server answers a client through the kernel switch, which downloads keep full. Small calls arrive
at random, the same for both transports, and are timed from their schedule to their last byte.
Run it on an idle machine.

Patterns:`

func newAppsCommand() *cobra.Command {
	var (
		plan    = apps.DefaultPlan()
		mbps    float64
		encrypt string
		asJSON  bool
	)
	cmd := &cobra.Command{
		Use:   "apps",
		Short: "Measure HTTP/1.1 and gRPC calls behind bulk traffic",
		Long:  appsIntro,
		Example: `  go run ./bench apps
  go run ./bench apps --patterns grpc-shared,grpc-separate --tls on --calls 3000`,
		Args: cobra.NoArgs,
		PreRunE: func(*cobra.Command, []string) error {
			plan.Switch.Rate = mbps * 1e6
			if plan.TLS = map[string][]bool{"off": {false}, "on": {true}, "both": {false, true}}[encrypt]; plan.TLS == nil {
				return fmt.Errorf("--tls must be on, off or both, not %q", encrypt)
			}
			return plan.Check()
		},
		RunE: func(cmd *cobra.Command, _ []string) error {
			report, err := plan.Run(cmd.Context(), cmd.ErrOrStderr())
			if report.Empty() {
				return err
			}
			return errors.Join(err, printReport(cmd.OutOrStdout(), report, asJSON))
		},
	}
	for _, p := range apps.Patterns() {
		cmd.Long += fmt.Sprintf("\n  %-14s %s", p.Name, p.About)
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringSliceVar(&plan.Patterns, "patterns", plan.Patterns, "the patterns to run")
	flags.Lookup("patterns").DefValue = "all"
	flags.StringVar(&encrypt, "tls", "both", "on, off or both")
	flags.Float64Var(&plan.CallsPerSecond, "calls", plan.CallsPerSecond, "small calls a second")
	flags.IntVar(&plan.ReplyBytes, "reply-bytes", plan.ReplyBytes, "the size of a small call's reply")
	flags.IntVar(&plan.Downloads, "downloads", plan.Downloads, "how many downloads run at once")
	flags.IntVar(&plan.DownloadBytes, "download-bytes", plan.DownloadBytes, "the size of each")
	flags.Float64Var(&mbps, "rate", plan.Switch.Rate/1e6, "the port's rate in Mbit/s")
	flags.DurationVar(&plan.Duration, "duration", plan.Duration, "how long each trial is measured, after its warm-up")
	flags.IntVar(&plan.Seeds, "seeds", plan.Seeds, "how many seeds to run")
	flags.BoolVar(&asJSON, "json", false, "print JSON instead of tables")
	return cmd
}
