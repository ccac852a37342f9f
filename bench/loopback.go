package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/qclimb/qclimb/bench/internal/loopback"
	"github.com/qclimb/qclimb/internal/test/netns"
)

const loopbackHelp = `Measure what each transport costs on loopback. It needs no root.

Every trial has a client and a server process of its own, at MTU 1500 in a fresh network
namespace. Peers take turns within each round. A full run takes half an hour.

Measurements:
  rtt          64-byte round trip on one connection
  rtt-pinned   the same, with a core for each end
  requests-N   64-byte requests on N connections, with one outstanding on each
  bulk         transfer on one connection
  bulk-tls     the same under crypto/tls; quic-go always encrypts
  dial         dial, one request and close, one at a time
  idle-N       memory and processor share of N idle connections

The peer udp is bare UDP with GSO and GRO. It runs rtt and bulk, on Linux.
For qclimb-streams, smux, yamux and quic-go-streams, a connection is a stream of one
shared connection. Only they run with more than 60,000.
A starved connection is one that got no reply in the measured span.`

func newLoopbackCommand() *cobra.Command {
	var (
		measurements, peers []string
		settings            loopback.Settings
		asJSON              bool
		plan                *loopback.Plan
	)
	cmd := &cobra.Command{
		Use:   "loopback",
		Short: "Measure round trips, request and bulk rates, dials and idle cost",
		Long:  loopbackHelp,
		Example: `  go run ./bench loopback --measure rtt,bulk --peers qclimb,tcp,udp
  go run ./bench loopback --measure bulk --peers qclimb --repeats 1 --profile profiles`,
		Args: cobra.NoArgs,
		PreRunE: func(*cobra.Command, []string) (err error) {
			plan, err = loopback.NewPlan(measurements, peers, settings)
			return err
		},
		RunE: func(cmd *cobra.Command, _ []string) error {
			report, err := plan.Run(cmd.Context(), cmd.ErrOrStderr())
			if err != nil {
				return withAdvice(err)
			}
			if err := printReport(cmd.OutOrStdout(), report, asJSON); err != nil {
				return err
			}
			if n := report.Failures(); n > 0 {
				return fmt.Errorf("%d of the trials failed", n)
			}
			return nil
		},
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringSliceVar(&measurements, "measure", loopback.Defaults, "measurements to take")
	flags.StringSliceVar(&peers, "peers", loopback.PeerNames(), "transports to measure")
	flags.DurationVar(&settings.Duration, "duration", 2*time.Second, "time measured in each trial, after a quarter as long to warm up")
	flags.DurationVar(&settings.IdleSpan, "idle-span", loopback.KeepAlive, "time measured when idle; best a multiple of the 15s keep-alive")
	flags.IntVar(&settings.Repeats, "repeats", 3, "rounds of trials")
	flags.DurationVar(&settings.Patience, "patience", 2*time.Minute, "extra time after which a trial counts as stuck")
	flags.BoolVar(&settings.TLS, "tls", false, "encrypt: qclimb by Config.TLS, and the others by crypto/tls")
	flags.IntVar(&settings.SocketLimit, "socket-limit", 0, "hold qclimb's socket buffers to `BYTES`, as net.core.rmem_max and wmem_max would")
	flags.DurationVar(&settings.Spin, "spin", 0, "qclimb's Config.Spin")
	flags.BoolVar(&settings.HostLoopback, "host-loopback", false, "use the host's loopback, at its own MTU, instead of a namespace")
	flags.StringVar(&settings.ProfileDir, "profile", "", "write both processes' CPU, heap and mutex profiles to `DIR`")
	flags.BoolVar(&settings.Trace, "trace", false, "with --profile, write execution traces too")
	flags.BoolVar(&asJSON, "json", false, "print JSON instead of tables")
	return cmd
}

func withAdvice(err error) error {
	if errors.Is(err, netns.ErrUnavailable) {
		return fmt.Errorf("%w\nPass --host-loopback to use the host's loopback, whose larger MTU gives other figures", err)
	}
	return err
}

func printReport(out io.Writer, report interface{ Table() string }, asJSON bool) error {
	if asJSON {
		encoder := json.NewEncoder(out)
		encoder.SetIndent("", "  ")
		return encoder.Encode(report)
	}
	_, err := io.WriteString(out, report.Table())
	return err
}
