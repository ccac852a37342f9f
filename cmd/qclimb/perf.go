package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"time"

	"github.com/spf13/cobra"

	"github.com/qclimb/qclimb/internal/tool/perf"
)

const maxPerfConnections = 4096

func newPerfCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "perf",
		Short: "Measure throughput and round trips between two hosts",
		Example: `  qclimb perf server --listen :7575    # on the host named far
  qclimb perf client far:7575
  qclimb perf compare far:7575         # what qclimb would gain over TCP`,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) > 0 {
				return fmt.Errorf("unexpected argument %q: use \"perf server\", \"perf client HOST:PORT\" or \"perf compare HOST:PORT\"", args[0])
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(newPerfServerCommand(), newPerfClientCommand(), newPerfCompareCommand())
	return cmd
}

type perfServerFlags struct {
	listen, policy string
	tls            tlsFlags
	limits         perf.Limits
	json           bool
}

func newPerfServerCommand() *cobra.Command {
	var f perfServerFlags
	cmd := &cobra.Command{
		Use:   "server --listen ADDRESS",
		Short: "Serve perf clients and the doctor",
		Long: `Serve "qclimb perf client" and "qclimb doctor" on one UDP port, and
"qclimb perf compare" on that and the TCP port of the same number, until SIGINT or
SIGTERM. Anyone who can reach either can load the network, so run it only while
you need it.

With --tls-cert, tests are encrypted, and with --tls-ca too only clients that have
a certificate from it can run them. The files are followed as they change. The
doctor's probes are never encrypted, and anyone's are answered.`,
		Example: `  qclimb perf server --listen :7575
  qclimb perf server --listen 10.0.0.2:7575 --max-duration 10m --json`,
		Args: f.check,
		RunE: func(cmd *cobra.Command, _ []string) error { return f.run(cmd) },
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&f.listen, "listen", "", "`address` to serve, such as :7575; port 0 takes a free one")
	flags.DurationVar(&f.limits.Duration, "max-duration", time.Minute, "the longest test that a client may ask for")
	flags.IntVar(&f.limits.Connections, "max-connections", 64, "the most connections at once, over all clients")
	flags.StringVar(&f.policy, "policy", "", policyFlagUsage)
	flags.BoolVar(&f.json, "json", false, "print a line of JSON for each connection")
	f.tls.add(cmd)
	return cmd
}

func (f *perfServerFlags) check(cmd *cobra.Command, args []string) error {
	_, port, err := net.SplitHostPort(f.listen)
	switch {
	case len(args) > 0 || err != nil || port == "":
		return errors.New("give the address to serve with --listen, as in --listen :7575")
	case f.limits.Duration <= 0:
		return fmt.Errorf("--max-duration is %v: give a time such as 1m", f.limits.Duration)
	case f.limits.Connections < 1 || f.limits.Connections > maxPerfConnections:
		return fmt.Errorf("--max-connections is %d: give 1 to %d", f.limits.Connections, maxPerfConnections)
	}
	return cmp.Or(checkPolicyFlag(cmd, f.policy), f.tls.check(cmd, true))
}

func (f *perfServerFlags) run(cmd *cobra.Command) error {
	store, err := f.tls.load(cmd, "")
	if err != nil {
		return err
	}
	server, err := perf.Listen(cmd.Context(), f.listen, f.policy, store.ForListener(), f.limits)
	if err != nil {
		return err
	}
	if server.NoProbes != nil {
		cmd.PrintErrln("qclimb doctor will get no answer from this server:", server.NoProbes)
	}
	if server.NoTCP != nil {
		cmd.PrintErrln("qclimb perf compare will be refused by this server:", server.NoTCP)
	}
	cmd.PrintErrln("listening on", server.Addr())
	defer store.Follow(slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), nil)))()
	out := cmd.OutOrStdout()
	// A log that cannot be written is no reason to stop serving.
	return server.Serve(cmd.Context(), func(s perf.Served) {
		if f.json {
			_ = json.NewEncoder(out).Encode(s)
		} else {
			_, _ = fmt.Fprintln(out, s)
		}
	})
}

// checkPerfServer refuses an empty host, which package net would take for this one.
func checkPerfServer(args []string) error {
	if len(args) != 1 {
		return errors.New("give one perf server's address, such as 10.0.0.2:7575")
	}
	host, service, err := net.SplitHostPort(args[0])
	if port, portErr := net.LookupPort("udp", service); err != nil || host == "" || portErr != nil || port == 0 {
		return fmt.Errorf("%q is not a host and a port: give one such as 10.0.0.2:7575 or [fd00::2]:7575", args[0])
	}
	return nil
}
