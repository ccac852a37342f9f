package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/qclimb/qclimb/predict"
)

type evalFlags struct {
	forest                 forestFlags
	embedded, online, json bool
}

func newEvalCommand() *cobra.Command {
	var f evalFlags
	cmd := &cobra.Command{
		Use:   "eval TRACE",
		Short: "Tell how well a model would do on a trace",
		Long: `Train on the earliest 80% of a trace's flows, and judge the bounds on the rest,
by size class. Then send those flows over a flow-level model of one link at load
0.7, and compare mean completion times with and without the forest. Flows are
written whole, in 4 KB pieces ahead of the link, or slowly: one piece at a time.

--json prints these fields. A figure with no flows is null.
  model, beta, trace_flows   trained, embedded or online; its beta; all the trace's flows
  small, medium, large, all  flows under 100 KB, in between, over 10 MB, and together:
    flows, missed            how many were judged, and fell outside their bounds
    coverage                 the share within their bounds
    tightness                the median of lower bound over size
    trusted                  the share that the guard let the model steer
  load, mean_completion      the link's load, and a list of scheme, all_vs_pias and
                             small_vs_pias; the schemes are pias, forest, write,
                             write+forest, pieces, pieces+forest, slow and slow+forest
  gap_closed                 the share of write's gain over pias that forest achieves;
                             null if that gain is under 1%

` + traceHelp,
		Example: `  qclimb eval flows.csv
  qclimb eval flows.csv --beta 0.9 --json
  qclimb eval flows.csv --online`,
		Args:    oneTraceArgument,
		PreRunE: func(cmd *cobra.Command, _ []string) error { return f.check(cmd) },
		RunE:    func(cmd *cobra.Command, args []string) error { return f.run(cmd, args[0]) },
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	f.forest.register(cmd)
	flags.BoolVar(&f.embedded, "embedded", false, "judge the embedded model instead, which needs no training")
	flags.BoolVar(&f.online, "online", false, "judge what connections do by default instead: learn as flows come, with 8 trees and beta 0.9")
	flags.BoolVar(&f.json, "json", false, "print JSON instead of tables")
	return cmd
}

func (f *evalFlags) check(cmd *cobra.Command) error {
	if f.embedded && f.online {
		return errors.New("--embedded and --online both choose the model: give only one")
	}
	for _, name := range []string{"trees", "depth", "beta", "seed"} {
		if f.embedded && cmd.Flags().Changed(name) {
			return fmt.Errorf("--%s is for training, and --embedded trains nothing: give only one", name)
		}
	}
	return f.forest.check()
}

func (f *evalFlags) run(cmd *cobra.Command, tracePath string) error {
	// Learning has defaults of its own.
	if f.online && !cmd.Flags().Changed("beta") {
		f.forest.Beta = 0
	}
	if f.online && !cmd.Flags().Changed("trees") {
		f.forest.Trees = 0
	}
	bar := newStagedProgress(cmd)
	report, err := f.evaluate(cmd.Context(), tracePath, bar)
	bar.clear()
	if err != nil {
		return err
	}
	if !f.json {
		return report.writeText(cmd.OutOrStdout())
	}
	return printIndentedJSON(cmd, report)
}

func (f *evalFlags) evaluate(ctx context.Context, tracePath string, bar stagedProgress) (*evalReport, error) {
	flows, err := readFlowsToPredict(ctx, tracePath, bar)
	if err != nil {
		return nil, err
	}
	if len(flows) < 2 {
		return nil, errors.New("the trace has one flow, which cannot be both learnt from and judged: record a longer one")
	}
	slices.SortStableFunc(flows, func(a, b predict.Flow) int { return cmp.Compare(a.Time, b.Time) })
	seen := len(flows) * 8 / 10
	kind, predictor, err := f.predictor(ctx, flows[:seen], bar)
	if err != nil {
		return nil, err
	}
	predictions, err := predictAll(ctx, predictor, flows, bar)
	if err != nil {
		return nil, err
	}
	report := &evalReport{Model: kind, Beta: predictor.Model().Beta(), Flows: len(flows), Load: linkLoad}
	report.score(predictions[seen:])
	report.Completion, err = compareTaggings(ctx, predictions[seen:], bar.begin("the link model"))
	report.GapClosed = gapClosed(report.Completion)
	return report, err
}

func (f *evalFlags) predictor(ctx context.Context, seen []predict.Flow, bar stagedProgress) (kind string, p *predict.Predictor, err error) {
	switch {
	case f.embedded:
		return "embedded", predict.New(nil), nil
	case f.online:
		p, err = predict.NewLearning(nil, predict.LearnOptions{Train: f.forest.TrainOptions, Synchronous: true, Frugal: true})
		return "online", p, err
	}
	model, err := f.forest.train(ctx, seen, bar)
	return "trained", predict.New(model), err
}
