package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/spf13/cobra"

	"github.com/qclimb/qclimb/bench/internal/gather"
	"github.com/qclimb/qclimb/bench/internal/kswitch"
)

const gatherHelp = `Count the deadlines that a scatter-gather misses through a switch in the Linux kernel.
It needs root, an idle machine, and about 75 seconds.

In each round one gatherer asks all its workers at once, over open connections. As in the PDQ
paper, replies are of 2 to 198 KB and deadlines are exponential: at 200 Mbit/s their mean is
100 ms and the least is 15 ms, and they scale with the rate. A deadline is met if the last byte
has been read and checked by then, timed from the round's scheduled start. The switch does not
speak PDQ. "optimum" and "ideal PDQ" are computed, for a link with no headers and no delay.

The target is that where cubic-ecn misses 25 to 35% of deadlines, qclimb-pdq misses at most a
third as many. The exit status is 1 if a trial fails or the target is missed, or if it could
not be judged with the default peers and workers.

Peers:`

func newGatherCommand() *cobra.Command {
	var (
		settings = gather.Settings{Switch: kswitch.Default()}
		mbit     float64
		asJSON   bool
	)
	cmd := &cobra.Command{
		Use:   "gather",
		Short: "Measure the deadlines that a scatter-gather misses",
		Long:  gatherHelp,
		Example: `  go run ./bench gather
  go run ./bench gather --workers 10,40 --peers qclimb-pdq,cubic-ecn --json`,
		Args: cobra.NoArgs,
		PreRunE: func(*cobra.Command, []string) error {
			settings.Switch.Rate = mbit * 1e6
			return settings.Check()
		},
		RunE: func(cmd *cobra.Command, _ []string) error {
			report, err := settings.Run(cmd.Context(), cmd.ErrOrStderr())
			if err != nil {
				return err
			}
			if asJSON {
				err = json.NewEncoder(cmd.OutOrStdout()).Encode(report)
			} else {
				_, err = io.WriteString(cmd.OutOrStdout(), report.Table())
			}
			exploring := slices.ContainsFunc([]string{"workers", "peers"}, cmd.Flags().Changed)
			if v := report.Verdict; v == nil && !exploring || v != nil && !v.Met {
				return errors.Join(err, errors.New("the target was not met"))
			}
			return err
		},
	}
	for _, p := range gather.Peers() {
		cmd.Long += fmt.Sprintf("\n  %-16s %s", p.Name, p.About)
		settings.Peers = append(settings.Peers, p.Name)
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.IntSliceVar(&settings.Workers, "workers", []int{6, 12, 24}, "numbers of workers to try")
	flags.StringSliceVar(&settings.Peers, "peers", settings.Peers, "transports to measure")
	flags.IntVar(&settings.Rounds, "rounds", 16, "how many rounds each trial has")
	flags.IntVar(&settings.Seeds, "seeds", 3, "how many seeds to run")
	flags.Uint64Var(&settings.FirstSeed, "first-seed", 1, "the first of them")
	flags.Float64Var(&mbit, "rate", settings.Switch.Rate/1e6, "each port's `Mbit/s`")
	flags.BoolVar(&asJSON, "json", false, "print JSON instead of tables")
	return cmd
}
