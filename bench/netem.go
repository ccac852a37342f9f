package main

import (
	"fmt"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/qclimb/qclimb/bench/internal/completion"
	"github.com/qclimb/qclimb/bench/internal/kswitch"
)

const netemHelp = `Measure flow completion times over tc-netem, behind prio and RED queues. It needs root, and a
kernel with netem, prio, RED and DCTCP. Without them, run the same through bench/qemu.sh.

The hosts, traffic, peers and reports are those of "bench switch". Every port impairs what it
sends, so a round trip is delayed twice and acknowledgements are lost too.

Cases:
  clean    no impairment
  jitter   delay 1ms ± 500µs, which also reorders packets that are close together
  loss     delay 1ms, and 1% of packets lost
  reorder  delay 1ms, which 5% of packets skip

--delay, --jitter, --loss and --reorder replace these with one case, called custom.
Before each trial's result comes what the qdiscs counted on the port towards the client.`

func newNetemCommand() *cobra.Command {
	var (
		r       runner
		changes caseFlags
		custom  kswitch.Impairment
	)
	cmd := &cobra.Command{
		Use:   "netem",
		Short: "Measure flow completion times under delay, jitter, loss and reordering",
		Long:  netemHelp,
		Example: `  go run ./bench netem --delay 2ms --loss 0.5 --peers qclimb,tcp-dctcp
  bench/qemu.sh netem --rate 20 --scale 0.1 --out results`,
		Args: cobra.NoArgs,
		PreRunE: func(cmd *cobra.Command, _ []string) error {
			paths := netemPaths
			if slices.ContainsFunc([]string{"delay", "jitter", "loss", "reorder"}, cmd.Flags().Changed) {
				custom.Loss, custom.Reorder = custom.Loss/100, custom.Reorder/100
				if err := custom.Check(); err != nil {
					return err
				}
				paths = []netemPath{{"custom", custom}}
			}
			scenario, err := changes.apply(netemScenario(paths, func(_ kswitch.Port, c kswitch.QdiscCounters) {
				cmd.PrintErrf("qdiscs: prio bands sent %v, RED marked %d, queues dropped %d, netem dropped %d\n",
					c.Bands, c.Marked, c.Overflows, c.Lost)
			}))
			if err != nil {
				return err
			}
			return r.prepare(scenario)
		},
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := (kswitch.Netem{}).CheckKernel(); err != nil {
				return fmt.Errorf("%w\nRun \"bench/qemu.sh netem\" with the same flags: it boots a kernel that has all this, without root", err)
			}
			return r.run(cmd, args)
		},
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.DurationVar(&custom.Delay, "delay", 0, "one-way delay")
	flags.DurationVar(&custom.Jitter, "jitter", 0, "vary each packet's delay by up to this, either way")
	flags.Float64Var(&custom.Loss, "loss", 0, "`percent` of packets to lose")
	flags.Float64Var(&custom.Reorder, "reorder", 0, "`percent` of packets that skip the delay")
	r.addFlags(cmd)
	changes.addFlags(cmd)
	return cmd
}

type netemPath struct {
	name       string
	impairment kswitch.Impairment
}

var netemPaths = []netemPath{
	{"clean", kswitch.Impairment{}},
	{"jitter", kswitch.Impairment{Delay: time.Millisecond, Jitter: 500 * time.Microsecond}},
	{"loss", kswitch.Impairment{Delay: time.Millisecond, Loss: 0.01}},
	{"reorder", kswitch.Impairment{Delay: time.Millisecond, Reorder: 0.05}},
}

func netemScenario(paths []netemPath, observe func(kswitch.Port, kswitch.QdiscCounters)) completion.Scenario {
	scenario := completion.Scenario{Name: "netem"}
	for _, path := range paths {
		c := completion.Standard(path.name, "qclimb", "tcp-dctcp", "cubic")
		c.Switch.Discipline, c.Switch.Impairment = kswitch.Netem{Observe: observe}, path.impairment
		scenario.Cases = append(scenario.Cases, c)
	}
	return scenario
}
