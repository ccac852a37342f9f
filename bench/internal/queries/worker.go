package queries

import (
	"context"
	"net"
	"runtime"
	"time"

	"github.com/qclimb/qclimb/bench/internal/peer"
	"github.com/qclimb/qclimb/bench/internal/worker"
	"github.com/qclimb/qclimb/examples/memcached/memcache"
)

const workers worker.Kind[job] = "QCLIMB_BENCH_MEMCACHED_WORKER"

// memory is the example's default.
const memory = 64 << 20

// job is a server's if it has Listen, and else the client's. Either says true once it is ready.
type job struct {
	Transport peer.Choice
	Listen    string

	Servers []string
	Queries []query
	Span    time.Duration
}

// ExitIfWorker does the job that this process was started for, if any, and exits.
// A program that runs [Case] must call this first.
func ExitIfWorker() { workers.ExitIfWorker(work) }

func work(ctx context.Context, j job, parent worker.Parent) error {
	transport, err := j.Transport.Find()
	if err != nil {
		return err
	}
	if j.Listen != "" {
		return runServer(ctx, transport, j.Listen, parent)
	}
	return runClient(ctx, transport, j, parent)
}

func runServer(ctx context.Context, transport peer.Peer, address string, parent worker.Parent) error {
	server, err := memcache.NewServer(memory)
	if err != nil {
		return err
	}
	listener, err := transport.Listen(address)
	if err != nil {
		return err
	}
	if err := parent.Encode(true); err != nil {
		return err
	}
	return server.Serve(ctx, listener)
}

func runClient(ctx context.Context, transport peer.Peer, j job, parent worker.Parent) error {
	c, err := connect(j.Servers, func(address string) (net.Conn, error) { return transport.Dial(ctx, address) })
	if err != nil {
		return err
	}
	runtime.GC()
	if err := parent.Encode(true); err != nil {
		return err
	}
	select {
	case <-parent.Cue:
	case <-ctx.Done():
		return nil
	}
	times, err := c.run(ctx, j.Queries, j.Span)
	if err != nil {
		return err
	}
	return parent.Encode(times)
}
