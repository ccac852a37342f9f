package main

import (
	"cmp"
	"fmt"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/qclimb/qclimb/internal/lab/fct"
	"github.com/qclimb/qclimb/internal/tool/perf"
	"github.com/qclimb/qclimb/internal/tool/perf/compare"
)

const (
	maxCompareServers                      = 16
	minCompareDuration, maxCompareDuration = time.Second, 10 * time.Minute
	minCompareLoad, maxCompareLoad         = 0.05, 0.9
	maxCompareRate                         = 1e12
)

type perfCompareFlags struct {
	settings compare.Settings
	policy   string
	tls      tlsFlags
	json     bool
}

func newPerfCompareCommand() *cobra.Command {
	f := perfCompareFlags{settings: compare.Settings{MaxRate: 1e9}}
	cmd := &cobra.Command{
		Use:   "compare HOST:PORT...",
		Short: "Learn what qclimb would gain over TCP on your network",
		Long: `Fetch the same short and long flows from perf servers over kernel TCP and over
qclimb, and print their completion times and a verdict. It loads the network.
Each server's port must be open to both UDP and TCP.

Flows have web-search sizes divided by four, or by more on a slow link. They arrive
at random, however far behind the replies are, and each is timed from its planned
arrival. Each has a warm connection to itself, out of 30 to each server for each
transport. TCP has the hosts' own settings. --max-rate bounds the mean rate: one
flow still goes as fast as the path allows.

The transports take turns for six rounds, or as few as three if time runs short.
A difference is clear if it is over a tenth and passes a paired t-test at 95%.
The queue is how much longer TCP's small flows await their first byte than on the
idle path, at the upper quartile.

--json prints version, offer, tcp, qclimb, tcp_queue_us and verdict. The verdict's
finding is gain, mixed, tcp-better, no-queue or within-noise. It is inconclusive if
it has doubts: processor-bound, behind-schedule or out-of-connections.
The exit status is 0 whatever the verdict.`,
		Example: `  qclimb perf compare 10.0.0.2:7575
  qclimb perf compare 10.0.0.2:7575 10.0.0.3:7575 10.0.0.4:7575 --max-rate 10G`,
		Args: f.check,
		RunE: f.run,
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.DurationVarP(&f.settings.Duration, "duration", "t", time.Minute, "the longest that it may take in all")
	flags.Var((*rateFlag)(&f.settings.MaxRate), "max-rate", "the most bits per second to offer on average, such as 10G")
	flags.Lookup("max-rate").DefValue = "1G"
	flags.Var((*rateFlag)(&f.settings.LinkRate), "link-rate", "bits per second of the narrowest link to this host (default: measured)")
	flags.Float64Var(&f.settings.Load, "load", 0.7, "`share` of the link's rate to offer")
	flags.StringVar(&f.policy, "policy", "", policyFlagUsage)
	flags.BoolVar(&f.json, "json", false, "print JSON instead of a table")
	f.tls.add(cmd)
	f.tls.addForDialling(cmd)
	return cmd
}

func (f *perfCompareFlags) check(cmd *cobra.Command, servers []string) error {
	s := f.settings
	switch {
	case len(servers) < 1 || len(servers) > maxCompareServers:
		return fmt.Errorf("give the addresses of 1 to %d perf servers, such as 10.0.0.2:7575", maxCompareServers)
	case s.Duration < minCompareDuration || s.Duration > maxCompareDuration:
		return fmt.Errorf("--duration is %v: give %v to %v", s.Duration, minCompareDuration, maxCompareDuration)
	case !(s.Load >= minCompareLoad && s.Load <= maxCompareLoad):
		return fmt.Errorf("--load is %v: give %v to %v", s.Load, minCompareLoad, maxCompareLoad)
	}
	for i, server := range servers {
		if err := checkPerfServer([]string{server}); err != nil {
			return err
		}
		if slices.Contains(servers[:i], server) {
			return fmt.Errorf("%s is given twice: name each server once", server)
		}
	}
	return cmp.Or(checkCompareRate(cmd, "max-rate", s.MaxRate), checkCompareRate(cmd, "link-rate", s.LinkRate),
		checkPolicyFlag(cmd, f.policy), f.tls.check(cmd, false))
}

func checkCompareRate(cmd *cobra.Command, name string, rate float64) error {
	if cmd.Flags().Changed(name) && (rate < compare.MinRate || rate > maxCompareRate) {
		return fmt.Errorf("--%s is %s: give 1M to 1000G", name, fct.FormatRate(rate))
	}
	return nil
}

func (f *perfCompareFlags) run(cmd *cobra.Command, addresses []string) error {
	s := f.settings
	var err error
	if s.Servers, err = f.servers(cmd, addresses); err != nil {
		return err
	}
	cmd.PrintErrf("Fetching from %s over TCP and qclimb, for up to %v and at up to %s on average.\n",
		strings.Join(addresses, ", "), s.Duration, fct.FormatRate(s.MaxRate))
	bar := newProgress(cmd.ErrOrStderr(), compare.Rounds)
	ran := func(round int) { bar.update("the rounds", int64(round)) }
	report, err := compare.Run(cmd.Context(), s, compare.Progress{Ran: ran, Planned: func(offer compare.Offer) {
		cmd.PrintErrln(offer)
		ran(0)
	}})
	bar.clear()
	if err != nil {
		return err
	}
	if f.json {
		return printIndentedJSON(cmd, report)
	}
	_, err = fmt.Fprintf(cmd.OutOrStdout(), "\n%s\n", report)
	return err
}

func (f *perfCompareFlags) servers(cmd *cobra.Command, addresses []string) ([]perf.FlowServer, error) {
	if _, err := policyAt(f.policy); err != nil {
		return nil, err // from a dial it would seem the server's fault
	}
	store, err := f.tls.load(cmd, "")
	if err != nil {
		return nil, err
	}
	var servers []perf.FlowServer
	for _, address := range addresses {
		config := store.Current().Clone()
		if config != nil {
			host, _, _ := net.SplitHostPort(address)
			config.ServerName = cmp.Or(f.tls.ServerName, host)
		}
		servers = append(servers, perf.FlowServer{Address: address, PolicyFile: f.policy, TLS: config})
	}
	return servers, nil
}
