package main

import (
	"context"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/qclimb/qclimb/predict"
)

const maxModelBytes = 64 << 20

type predictFlags struct{ model, output string }

func newPredictCommand() *cobra.Command {
	var f predictFlags
	cmd := &cobra.Command{
		Use:   "predict [-m MODEL] TRACE",
		Short: "Print a model's bounds for each flow of a trace",
		Long: `Print CSV with one row for each flow, in the trace's order:

  time          seconds since the earliest flow
  peer          with ' before anything that a spreadsheet would take for a formula
  size          in bytes
  lower, upper  the bounds, inclusive, from what was known as the flow began;
                an upper bound of 9223372036854775807 is none
  trusted       whether the guard would have let the model steer the flow

` + traceHelp,
		Example: `  qclimb predict -m flows.model flows.csv
  qclimb predict flows.csv -o bounds.csv`,
		Args:    oneTraceArgument,
		PreRunE: func(cmd *cobra.Command, args []string) error { return f.check(cmd, args[0]) },
		RunE:    func(cmd *cobra.Command, args []string) error { return f.run(cmd, args[0]) },
	}
	cmd.Flags().StringVarP(&f.model, "model", "m", "", "`file` made by \"qclimb train\"; - is standard input (default: the embedded model)")
	cmd.Flags().StringVarP(&f.output, "output", "o", "-", "`file` to write the CSV to; - is standard output")
	return cmd
}

func (f *predictFlags) check(cmd *cobra.Command, tracePath string) error {
	switch {
	case cmd.Flags().Changed("model") && f.model == "":
		return errors.New("-m is empty: give a file, or leave it out for the embedded model")
	case f.model == "-" && tracePath == "-":
		return errors.New("the model and the trace cannot both be standard input: name a file for one")
	case f.output == "":
		return errors.New("-o is empty: give a file, or - for standard output")
	}
	return checkOutputIsNoInput(f.output, tracePath, f.model)
}

func (f *predictFlags) run(cmd *cobra.Command, tracePath string) error {
	ctx, bar := cmd.Context(), newStagedProgress(cmd)
	defer bar.clear()
	model, err := interruptible(ctx, f.loadModel)
	if err != nil {
		return fmt.Errorf("%w: give -m a file made by \"qclimb train\"", err)
	}
	return withOutput(cmd, f.output, func(out io.Writer) error {
		flows, err := readFlowsToPredict(ctx, tracePath, bar)
		if err != nil {
			return err
		}
		predictions, err := predictAll(ctx, predict.New(model), flows, bar)
		if err != nil {
			return err
		}
		bar.clear()
		return writePredictions(ctx, out, flows, predictions)
	})
}

func (f *predictFlags) loadModel() (*predict.Model, error) {
	switch f.model {
	case "":
		return new(predict.Model), nil
	case "-":
		data, err := io.ReadAll(io.LimitReader(os.Stdin, maxModelBytes+1))
		if err != nil {
			return nil, err
		}
		return predict.Parse(data)
	}
	return predict.Load(f.model)
}

// predictAll returns the predictions in the order of flows.
func predictAll(ctx context.Context, p *predict.Predictor, flows []predict.Flow, bar stagedProgress) ([]predict.Prediction, error) {
	progress, done := bar.begin("prediction"), 0
	predictions := make([]predict.Prediction, len(flows))
	for i, prediction := range p.Predictions(flows) {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		predictions[i] = prediction
		done++
		if done%1024 == 0 {
			progress(done, len(flows))
		}
	}
	return predictions, nil
}

func writePredictions(ctx context.Context, out io.Writer, flows []predict.Flow, predictions []predict.Prediction) error {
	w := csv.NewWriter(out)
	err := w.Write([]string{"time", "peer", "size", "lower", "upper", "trusted"})
	for i := 0; i < len(flows) && err == nil && ctx.Err() == nil; i++ {
		f, p := flows[i], predictions[i]
		err = w.Write([]string{
			fmt.Sprintf("%d.%09d", f.Time/time.Second, f.Time%time.Second), spreadsheetText(f.Peer),
			strconv.FormatInt(p.Size, 10), strconv.FormatInt(p.Lower, 10), strconv.FormatInt(p.Upper, 10),
			strconv.FormatBool(p.Trusted),
		})
	}
	w.Flush()
	return errors.Join(w.Error(), ctx.Err())
}

// A spreadsheet that expects semicolons or tabs also begins a cell inside ours, despite quotes.
var formulaStart = regexp.MustCompile(`(^|[;\t\r\n])([ "]*[=+\-@])`)

func spreadsheetText(name string) string {
	if !strings.ContainsAny(name, "=+-@") {
		return name
	}
	return formulaStart.ReplaceAllString(name, "$1'$2")
}
