package completion

import (
	"context"

	"github.com/qclimb/qclimb/bench/internal/worker"
)

const workers worker.Kind[job] = "QCLIMB_BENCH_SWITCH_WORKER"

// ExitIfWorker does the job that this process was started for, if any, and exits.
// A program that calls [Plan.Run] must call this first.
func ExitIfWorker() { workers.ExitIfWorker(work) }

func work(ctx context.Context, j job, parent worker.Parent) error {
	if j.Server != nil {
		return runServer(ctx, *j.Server, parent.Encoder)
	}
	result, err := runClient(ctx, *j.Client, parent.Encoder)
	if err != nil {
		return err
	}
	if err := parent.Encode(result); err != nil {
		return err
	}
	<-ctx.Done() // the connections stay open while the servers read their counters
	return nil
}
