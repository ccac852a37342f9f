package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/qclimb/qclimb/bench/internal/papers"
)

func newPapersCommand() *cobra.Command {
	var (
		out, keep    string
		traces, only []string
	)
	cmd := &cobra.Command{
		Use:   "papers",
		Short: "Test the papers' claims in the simulator, and write papers.md",
		Long: `Build qclimb, run every point as a "qclimb sim" command of its own, on all cores, and write
papers.md and its plots. Run it in the repository. It needs no root, and takes 15 to 35 minutes on two cores.`,
		Example: `  go run ./bench papers
  go run ./bench papers --trace web-server.csv --trace shuffle.csv --keep points
  go run ./bench papers --trace spark-job.pcap --only spark,spark-testbed --out results`,
		Args: cobra.NoArgs,
		PreRunE: func(*cobra.Command, []string) error {
			for _, id := range only {
				if !slices.Contains(papers.Studies(), id) {
					return fmt.Errorf("--only: unknown study %q: use one of %s", id, strings.Join(papers.Studies(), ", "))
				}
			}
			for _, path := range traces {
				if _, err := os.Stat(path); err != nil {
					return fmt.Errorf("--trace: %w", err)
				}
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, _ []string) error {
			scratch, err := os.MkdirTemp("", "qclimb-papers-")
			if err != nil {
				return err
			}
			defer func() { _ = os.RemoveAll(scratch) }()
			if keep == "" {
				keep = scratch
			} else if err := os.MkdirAll(keep, 0o755); err != nil {
				return err
			}
			binary := filepath.Join(scratch, "qclimb.exe")
			build := exec.CommandContext(cmd.Context(), "go", "build", "-buildvcs=false", "-o", binary, "github.com/qclimb/qclimb/cmd/qclimb")
			if text, err := build.CombinedOutput(); err != nil {
				return fmt.Errorf("building qclimb: %w: %s", err, text)
			}
			simulate, err := papers.Processes(binary, keep, cmd.ErrOrStderr())
			if err != nil {
				return err
			}
			if len(only) > 0 {
				return papers.Print(cmd.Context(), cmd.OutOrStdout(), only, simulate, traces, out, keep)
			}
			return papers.Write(cmd.Context(), simulate, traces, out, keep)
		},
	}
	cmd.Flags().StringVar(&out, "out", "bench/studies", "write papers.md, and its plots under papers/, into `DIR`")
	cmd.Flags().StringArrayVar(&traces, "trace", nil, "also replay this time,peer,size `FILE` or capture; may be repeated. One whose name begins with spark goes to the spark studies")
	cmd.Flags().StringSliceVar(&only, "only", nil, "print the tables of these `studies` and draw their plots, but leave papers.md alone: "+strings.Join(papers.Studies(), ", "))
	cmd.Flags().StringVar(&keep, "keep", "", "keep each point's output in `DIR`, and reuse it while qclimb's code is the same")
	return cmd
}
