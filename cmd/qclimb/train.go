package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/qclimb/qclimb/predict"
)

const maxTrees, maxDepth = 128, 20

// forestFlags are the options of training, which train and eval share.
type forestFlags struct{ predict.TrainOptions }

func (f *forestFlags) register(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.IntVar(&f.Trees, "trees", 32, fmt.Sprint("`number` of trees, up to ", maxTrees))
	flags.IntVar(&f.Depth, "depth", 10, fmt.Sprint("the most `tests` on the way to a leaf, up to ", maxDepth))
	flags.Float64Var(&f.Beta, "beta", 1, "`share` of flows that the bounds should hold for; less gives tighter bounds")
	flags.Uint64Var(&f.Seed, "seed", 0, "seed for the random choices of training")
}

func (f *forestFlags) check() error {
	switch {
	case f.Trees < 1 || f.Trees > maxTrees:
		return fmt.Errorf("--trees is %d: give 1 to %d, such as 32", f.Trees, maxTrees)
	case f.Depth < 1 || f.Depth > maxDepth:
		return fmt.Errorf("--depth is %d: give 1 to %d, such as 10", f.Depth, maxDepth)
	case !(f.Beta > 0 && f.Beta <= 1):
		return fmt.Errorf("--beta is %v: give a share above 0 and up to 1, such as 0.9", f.Beta)
	}
	return nil
}

func (f *forestFlags) train(ctx context.Context, flows []predict.Flow, bar stagedProgress) (*predict.Model, error) {
	options := f.TrainOptions
	options.Progress = bar.begin("training")
	return predict.Train(ctx, flows, options)
}

type trainFlags struct {
	forest forestFlags
	output string
}

func newTrainCommand() *cobra.Command {
	var f trainFlags
	cmd := &cobra.Command{
		Use:   "train TRACE -o MODEL",
		Short: "Learn a model of flow sizes from a trace",
		Long: `Train a quantile regression forest on all of a trace, for a program to load with
predict.Load. The same trace and flags give the same model on any machine.
To see first whether a model would help, run "qclimb eval".

` + traceHelp,
		Example: `  qclimb train flows.csv -o flows.model
  qclimb train flows.csv.gz -o flows.model --beta 0.9`,
		Args:    oneTraceArgument,
		PreRunE: func(cmd *cobra.Command, args []string) error { return f.check(cmd, args[0]) },
		RunE:    func(cmd *cobra.Command, args []string) error { return f.run(cmd, args[0]) },
	}
	cmd.Flags().SortFlags = false
	cmd.Flags().StringVarP(&f.output, "output", "o", "", "`file` to write the model to; - is standard output")
	f.forest.register(cmd)
	return cmd
}

func (f *trainFlags) check(cmd *cobra.Command, tracePath string) error {
	if f.output == "" {
		return errors.New("the model needs a file: add -o MODEL, such as -o flows.model")
	}
	if out, ok := cmd.OutOrStdout().(*os.File); ok && f.output == "-" && term.IsTerminal(int(out.Fd())) {
		return errors.New("a model is not text: give -o a file, or redirect standard output")
	}
	return errors.Join(checkOutputIsNoInput(f.output, tracePath), f.forest.check())
}

func (f *trainFlags) run(cmd *cobra.Command, tracePath string) error {
	bar := newStagedProgress(cmd)
	defer bar.clear()
	return withOutput(cmd, f.output, func(out io.Writer) error {
		flows, err := readFlowsToPredict(cmd.Context(), tracePath, bar)
		if err != nil {
			return err
		}
		model, err := f.forest.train(cmd.Context(), flows, bar)
		if err != nil {
			return err
		}
		data, err := model.MarshalBinary()
		if err != nil {
			return err
		}
		bar.clear()
		cmd.PrintErrf("Trained on %d flows; the model has %d bytes\n", len(flows), len(data))
		_, err = out.Write(data)
		return err
	})
}
