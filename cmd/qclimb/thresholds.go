package main

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/qclimb/qclimb/internal/lab/thresholds"
	"github.com/qclimb/qclimb/internal/lab/workload"
	"github.com/qclimb/qclimb/priority"
)

const minThresholdsLoad, maxThresholdsLoad = 0.01, 0.99

const thresholdsHelp = `Choose queue thresholds for your flow sizes, and write a policy that
Config.PolicyFile loads. A comparison with the default goes to standard error.

The sizes come from a trace, a fleet's Prometheus or a published workload.
` + traceHelp + `

Methods:
  ads          for flows whose size is known, such as those sent in one Write
  pias         for flows whose size is not known
  equal-split  an equal share of the flows ends in each queue
  nos2         two switch queues, and eight in each host that it learns itself

--load may be from 0.01 to 0.99, and --ignore-sizes is not for ads. The comparison
is with the default policy of as many queues. If that is better for the flows that
the method is for, its thresholds are written instead, unless you give --keep-fitted
or --max-slowdown. -o replaces the file whole, in one step, so keys that you added
by hand are not kept.

--prometheus sums the histogram of flow sizes over all that the server scrapes, for
a window that ends now. Each flow counts as the top of its bucket. One scrape is
enough: a process with no sample in the hour before the window gives all its flows
since it started, and one that has ended gives those up to its last scrape. The URL
may have https, a path prefix, and USER:PASSWORD@ for basic authentication. An answer
over 1 MiB, or later than 150 s, is refused.`

type thresholdsFlags struct {
	request                             thresholds.Request
	method                              string
	trace, prometheus, workload, policy string
	window                              time.Duration
	output                              string
	keepFitted                          bool
}

func newThresholdsCommand() *cobra.Command {
	var f thresholdsFlags
	cmd := &cobra.Command{
		Use:   "thresholds {TRACE | --prometheus URL | --workload NAME | --check POLICY}",
		Short: "Write a policy with queue thresholds for your traffic, or check one",
		Long:  thresholdsHelp,
		Example: `  qclimb thresholds flows.csv --method ads --queues 8 --load 0.7 -o policy.json
  qclimb thresholds --prometheus http://localhost:9090 --method nos2
  qclimb thresholds --workload data-mining
  qclimb thresholds --check policy.json`,
		PreRunE: f.check,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if f.policy != "" {
				return checkPolicyFile(cmd, f.policy)
			}
			return f.run(cmd)
		},
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&f.method, "method", string(thresholds.MethodADS), "`name` of the method: ads, pias, equal-split or nos2")
	flags.IntVar(&f.request.Queues, "queues", priority.MaxQueues, "the most switch queues to use, from 2 to 8; nos2 uses 2")
	flags.Float64Var(&f.request.Load, "load", 0.7, "`share` of a busy link's rate that the flows offer")
	flags.Float64Var(&f.request.MaxSlowdown, "max-slowdown", 0,
		"for ads, the `factor` by which any size may be slowed, or inf (default 1/(1-load), if it can be met)")
	flags.BoolVar(&f.request.IgnoreSizes, "ignore-sizes", false, "tag by bytes sent alone, as the PIAS and NOS2 papers do")
	flags.BoolVar(&f.keepFitted, "keep-fitted", false, "write the fitted thresholds even if the default's are better")
	flags.StringVarP(&f.output, "output", "o", "-", "`file` to write the policy to; - is standard output")
	flags.StringVar(&f.prometheus, "prometheus", "", "read a fleet's sizes from the Prometheus server at this `URL`")
	flags.DurationVar(&f.window, "window", 24*time.Hour, "how far back --prometheus looks")
	flags.StringVar(&f.workload, "workload", "", "use the published sizes of this `name`: "+strings.Join(workload.Names(), ", "))
	flags.StringVar(&f.policy, "check", "", "only check this policy `file`, and print it with its defaults filled in")
	return cmd
}

func (f *thresholdsFlags) check(cmd *cobra.Command, args []string) error {
	if err := f.checkSource(cmd, args); err != nil {
		return err
	}
	given, r := cmd.Flags().Changed, &f.request
	r.Method = thresholds.Method(strings.ToLower(f.method))
	methods := []thresholds.Method{thresholds.MethodADS, thresholds.MethodPIAS, thresholds.MethodEqualSplit, thresholds.MethodNOS2}
	switch {
	case !slices.Contains(methods, r.Method):
		return fmt.Errorf("--method is %q: give ads, pias, equal-split or nos2", f.method)
	case r.Queues < 2 || r.Queues > priority.MaxQueues:
		return fmt.Errorf("--queues is %d: give 2 to %d", r.Queues, priority.MaxQueues)
	case !(r.Load >= minThresholdsLoad && r.Load <= maxThresholdsLoad):
		return fmt.Errorf("--load is %v: give a share of the link's rate from %v to %v, such as 0.7", r.Load, minThresholdsLoad, maxThresholdsLoad)
	case given("max-slowdown") && r.Method != thresholds.MethodADS:
		return errors.New("--max-slowdown is only for --method ads")
	case given("max-slowdown") && !(r.MaxSlowdown > 1):
		return fmt.Errorf("--max-slowdown is %v: give a factor above 1, or inf", r.MaxSlowdown)
	case r.IgnoreSizes && r.Method == thresholds.MethodADS:
		return errors.New("--ignore-sizes does not suit ads, which queues flows by size: use --method pias")
	case given("window") && !given("prometheus"):
		return errors.New("--window is only for --prometheus")
	case f.window < time.Second:
		return fmt.Errorf("--window is %v: give a second or more, such as 24h", f.window)
	case f.output == "":
		return errors.New("-o is empty: give a file, or - for standard output")
	}
	if r.Method == thresholds.MethodNOS2 && !given("queues") {
		r.Queues = thresholds.NOS2SwitchQueues
	}
	return checkOutputIsNoInput(f.output, f.trace)
}

func (f *thresholdsFlags) checkSource(cmd *cobra.Command, args []string) error {
	flags, sources := cmd.Flags(), slices.Clone(args)
	for name, value := range map[string]string{"prometheus": f.prometheus, "workload": f.workload, "check": f.policy} {
		if flags.Changed(name) {
			sources = append(sources, value)
		}
	}
	switch {
	case len(sources) != 1 || sources[0] == "":
		return errors.New("give exactly one of TRACE, --prometheus URL, --workload NAME and --check POLICY")
	case f.policy != "" && flags.NFlag() > 1:
		return errors.New("--check takes no other flag")
	case f.workload != "":
		_, err := workload.ByName(f.workload)
		return err
	case len(args) == 1:
		f.trace = args[0]
	}
	return nil
}

func (f *thresholdsFlags) run(cmd *cobra.Command) error {
	var summary string
	err := withOutput(cmd, f.output, func(out io.Writer) error {
		made, err := interruptible(cmd.Context(), func() (madePolicy, error) { return f.makePolicy(cmd.Context(), cmd.ErrOrStderr()) })
		if err != nil {
			return err
		}
		summary = made.summary
		_, err = out.Write(made.file)
		return err
	})
	if err == nil {
		cmd.PrintErr(summary)
	}
	return err
}
