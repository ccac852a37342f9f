package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/qclimb/qclimb/internal/input/trace"
	"github.com/qclimb/qclimb/predict"
)

const traceHelp = `TRACE is a time,peer,size CSV file, a web server's access log, or a pcap or
pcapng capture; - is standard input. The forest also uses the columns
first_write, request and label, if there are any.`

func oneTraceArgument(_ *cobra.Command, args []string) error {
	switch {
	case len(args) == 0 || args[0] == "":
		return errors.New("no trace: name a file, or - for standard input")
	case len(args) > 1:
		return fmt.Errorf("unexpected argument %q: give one trace", args[1])
	}
	return nil
}

// readTrace reads a trace for any command, so that none keeps quiet about what a capture lacks.
func readTrace(path string, stderr io.Writer) ([]trace.Flow, error) {
	flows, err := trace.ReadFileAndWarn(path, func(warning string) { _, _ = fmt.Fprintln(stderr, "warning:", warning) })
	if err != nil {
		return nil, fmt.Errorf("reading the trace: %w", err)
	}
	return flows, nil
}

// readFlowsToPredict returns a trace's flows in the file's order.
func readFlowsToPredict(ctx context.Context, path string, bar stagedProgress) ([]predict.Flow, error) {
	bar.begin("the trace reader")
	var warnings strings.Builder // held back, because the bar is on the line
	byTime, err := interruptible(ctx, func() ([]trace.Flow, error) { return readTrace(path, &warnings) })
	if err != nil {
		return nil, err
	}
	if warnings.Len() > 0 {
		bar.clear()
		bar.print(warnings.String())
	}
	flows := make([]predict.Flow, len(byTime))
	for _, f := range byTime {
		flows[f.Index] = predict.Flow{Time: f.Time, Peer: f.Peer, Size: f.Size, Hints: predict.Hints{FirstWrite: f.FirstWrite, Request: f.Request, Label: f.Label}}
	}
	return flows, nil
}

// stagedProgress is a progress bar whose stages each have their own total.
type stagedProgress struct{ *progress }

func newStagedProgress(cmd *cobra.Command) stagedProgress {
	return stagedProgress{newProgress(cmd.ErrOrStderr(), 100)}
}

func (p stagedProgress) begin(stage string) func(done, total int) {
	p.update(stage, 0)
	return func(done, total int) { p.update(stage, 100*int64(done)/int64(total)) }
}
