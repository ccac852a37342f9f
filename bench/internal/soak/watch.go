package soak

import (
	"context"
	"fmt"
	"io"
	"time"

	"github.com/qclimb/qclimb/bench/internal/worker"
	"github.com/qclimb/qclimb/internal/tool/cputime"
)

// end is a worker, and the last that was heard from it.
type end struct {
	name string
	*worker.Process
	status
}

type news struct {
	from   *end
	status status
	err    error
}

// relay passes on an end's messages, up to its last.
func (e *end) relay(ctx context.Context, to chan<- news) {
	for {
		s, err := worker.Hear[status](e.Process)
		select {
		case to <- news{e, s, err}:
		case <-ctx.Done():
			return
		}
		if err != nil || s.Settled {
			return
		}
	}
}

// watch returns as soon as either end fails, or when both have settled.
func (s Settings) watch(ctx context.Context, out io.Writer, clientProcess, serverProcess *worker.Process) error {
	client, server := &end{name: "client", Process: clientProcess}, &end{name: "server", Process: serverProcess}
	heard := make(chan news)
	go client.relay(ctx, heard)
	go server.relay(ctx, heard)
	p := progress{out: out, began: time.Now(), before: cputime.Used(), client: client, server: server}
	lines := time.NewTicker(s.Every)
	defer lines.Stop()
	for !client.Settled || !server.Settled {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-lines.C:
			p.print()
		case n := <-heard:
			if n.err != nil {
				return fmt.Errorf("after %v the %s failed: %w", p.elapsed(), n.from.name, n.err)
			}
			n.from.status = n.status
			if n.status.PeakResident > s.Memory {
				return fmt.Errorf("after %v the %s passed its memory cap of %d MiB: %v", p.elapsed(), n.from.name, s.Memory>>20, n.status)
			}
			if client.Settled {
				server.Dismiss()
			}
		}
	}
	p.print()
	_, err := fmt.Fprintf(out, "Passed. Endings: %v\n", client.Endings)
	return err
}

type progress struct {
	out            io.Writer
	began          time.Time
	before         time.Duration // this process's processor time, which from then on is the link's
	client, server *end
}

func (p progress) elapsed() time.Duration { return time.Since(p.began).Round(time.Second) }

func (p progress) print() {
	cpu := cputime.Used() - p.before + p.client.CPU + p.server.CPU
	// A soak goes on even if its terminal has gone.
	_, _ = fmt.Fprintf(p.out, "%v: %d connections, %d calls, %d MB, %.2f cores; client %v; server %v, at most %.1f MiB buffered\n",
		p.elapsed(), p.client.Endings.total(), p.client.Calls, p.client.Bytes/1e6, cpu.Seconds()/time.Since(p.began).Seconds(),
		p.client.status, p.server.status, float64(p.server.PeakBuffered)/(1<<20))
}
