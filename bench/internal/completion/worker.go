package completion

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"os/signal"
	"strings"

	"github.com/qclimb/qclimb/bench/internal/kswitch"
)

const workerVariable = "QCLIMB_BENCH_SWITCH_WORKER"

// ExitIfWorker does the job that this process was started for, if any, and exits.
// A program that calls [Plan.Run] must call this first.
func ExitIfWorker() {
	if _, ok := os.LookupEnv(workerVariable); !ok {
		return
	}
	// Ctrl-C reaches every process, but each is ended and reaped by its parent.
	signal.Ignore(os.Interrupt)
	if err := work(); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	os.Exit(0)
}

func work() error {
	var j job
	if err := json.NewDecoder(os.Stdin).Decode(&j); err != nil {
		return err
	}
	// Standard input closes when the parent is done with us, or dies.
	ctx, dismiss := context.WithCancel(context.Background())
	go func() {
		_, _ = io.Copy(io.Discard, os.Stdin)
		dismiss()
	}()
	out := json.NewEncoder(os.Stdout)
	if j.Server != nil {
		return runServer(ctx, *j.Server, out)
	}
	result, err := runClient(ctx, *j.Client)
	if err != nil {
		return err
	}
	if err := out.Encode(result); err != nil {
		return err
	}
	<-ctx.Done() // the connections stay open while the servers read their counters
	return nil
}

// process is a worker as its parent sees it.
type process struct {
	cmd    *exec.Cmd
	input  io.Closer
	output *json.Decoder
	errors bytes.Buffer
}

func start(ctx context.Context, host kswitch.Namespace, j job) (*process, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	p := &process{cmd: exec.CommandContext(ctx, self)}
	p.cmd.Env, p.cmd.Stderr = append(os.Environ(), workerVariable+"=1"), &p.errors
	input, inputErr := p.cmd.StdinPipe()
	output, outputErr := p.cmd.StdoutPipe()
	if err := errors.Join(inputErr, outputErr); err != nil {
		return nil, err
	}
	if err := host.Do(p.cmd.Start); err != nil {
		return nil, err
	}
	p.input, p.output = input, json.NewDecoder(output)
	if err := json.NewEncoder(input).Encode(j); err != nil {
		return nil, cmp.Or(p.stop(), err)
	}
	return p, nil
}

// hear returns the worker's next message, or the reason that it has none.
func hear[T any](p *process) (message T, err error) {
	if err := p.output.Decode(&message); err != nil {
		return message, cmp.Or(p.stop(), err)
	}
	return message, nil
}

// stop ends and reaps the worker, and returns its complaint, if it had one. It may be called again.
func (p *process) stop() error {
	_ = p.cmd.Process.Kill()
	_ = p.cmd.Wait()
	if complaint := strings.TrimSpace(p.errors.String()); complaint != "" {
		return errors.New(complaint)
	}
	return nil
}
