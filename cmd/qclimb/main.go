// Command qclimb tries out and operates the qclimb transport.
package main

import (
	"github.com/spf13/cobra"

	"github.com/qclimb/qclimb/internal/tool/cli"
)

func main() { cli.Main(newRootCommand()) }

func newRootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:     "qclimb",
		Short:   "qclimb is a datacenter transport that finishes short flows first",
		Example: "  qclimb demo",
	}
	addVersionFlag(root)
	root.AddCommand(newDemoCommand(), newSimCommand(), newVersionCommand())
	root.AddCommand(newTrainCommand(), newPredictCommand(), newEvalCommand(), newThresholdsCommand())
	root.AddCommand(newTunnelCommand(), newPerfCommand(), newDoctorCommand(), newDecodeCommand())
	root.AddCommand(newTopCommand())
	return root
}
