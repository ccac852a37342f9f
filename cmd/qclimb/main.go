// Command qclimb tries out and operates the qclimb transport.
package main

import (
	"context"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"
)

const (
	exitFailure     = 1
	exitUsage       = 2
	exitInterrupted = 130
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	// A second signal ends the process at once.
	context.AfterFunc(ctx, stop)
	os.Exit(run(ctx, os.Args[1:], os.Stdout, os.Stderr))
}

func newRootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:           "qclimb",
		Short:         "qclimb is a datacenter transport that finishes short flows first",
		Example:       "  qclimb demo",
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.AddCommand(newDemoCommand())
	root.AddCommand(newTrainCommand())
	root.AddCommand(newPredictCommand())
	root.AddCommand(newEvalCommand())
	root.AddCommand(newThresholdsCommand())
	return root
}

// run returns the exit status.
func run(ctx context.Context, args []string, stdout, stderr io.Writer) int {
	root := newRootCommand()
	root.SetArgs(args)
	root.SetOut(stdout)
	root.SetErr(stderr)
	// An error from before a command's work begins is a mistake in the command line.
	began := false
	for _, cmd := range root.Commands() {
		if work := cmd.RunE; work != nil {
			cmd.RunE = func(cmd *cobra.Command, args []string) error {
				began = true
				return work(cmd, args)
			}
		}
	}

	cmd, err := root.ExecuteContextC(ctx)
	switch {
	case err == nil:
		return 0
	case ctx.Err() != nil:
		root.PrintErrln("qclimb: interrupted")
		return exitInterrupted
	case !began:
		root.PrintErrln(fmt.Sprintf("qclimb: %v\nRun '%s --help' for usage.", err, cmd.CommandPath()))
		return exitUsage
	default:
		root.PrintErrln("qclimb:", err)
		return exitFailure
	}
}
