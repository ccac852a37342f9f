package compare

import (
	"cmp"
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/qclimb/qclimb/internal/lab/demo"
	"github.com/qclimb/qclimb/internal/lab/fct"
	"github.com/qclimb/qclimb/internal/tool/perf"
	"github.com/qclimb/qclimb/internal/transport/alarm"
)

// outcome is how one flow went. Its Time counts from the planned arrival, so no delay of ours is hidden.
type outcome struct {
	fct.Sample
	late      time.Duration // from the planned arrival until the client came to it
	firstByte time.Duration // from the request
	waited    bool          // for a free connection
}

// run is one transport's part of a round.
type run struct {
	flows []outcome
	busy  []float64 // the share of processors in use: each server's, and then the client's
}

func (s *side) run(ctx context.Context, flows []demo.Flow) (r run, err error) {
	before, err := s.usage(ctx)
	if err != nil {
		return r, err
	}
	if r.flows, err = s.play(ctx, flows); err != nil {
		return r, err
	}
	after, err := s.usage(ctx)
	for host := range after {
		r.busy = append(r.busy, after[host].BusySince(before[host]))
	}
	return r, err
}

func (s *side) usage(ctx context.Context) ([]perf.Usage, error) {
	var hosts []perf.Usage
	for _, p := range s.pools {
		u, err := p.all[0].Usage()
		if err != nil {
			return nil, s.failed(ctx, p, err)
		}
		hosts = append(hosts, u)
	}
	return append(hosts, perf.ReadUsage()), nil
}

// play asks for each flow at its time, however far behind the replies are, and waits for them all.
func (s *side) play(ctx context.Context, flows []demo.Flow) ([]outcome, error) {
	playing, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	clock := alarm.New()
	defer clock.Close()
	defer context.AfterFunc(playing, func() {
		clock.Close()
		s.abort()
	})()

	outcomes, errs := make([]outcome, len(flows)), make([]error, len(flows))
	var fetches sync.WaitGroup
	start, asked := time.Now(), 0
	for i, flow := range flows {
		due := start.Add(flow.Arrival)
		if !await(clock, due) {
			break
		}
		asked++
		fetches.Go(func() {
			p := s.pools[flow.Server]
			outcomes[i], errs[i] = fetch(p, flow.Size, due)
			if errs[i] != nil {
				fail(s.failed(ctx, p, errs[i]))
			}
		})
	}
	fetches.Wait()
	switch {
	case asked == len(flows) && cmp.Or(errs...) == nil:
		return outcomes, nil
	case ctx.Err() != nil:
		return nil, fmt.Errorf("fetching over %s: %w", s.transport, context.Cause(ctx))
	}
	return nil, context.Cause(playing)
}

// await returns false if the clock is closed first.
func await(clock alarm.Alarm, due time.Time) bool {
	for wait := time.Until(due); wait > 0; wait = time.Until(due) {
		clock.Set(wait)
		if !clock.Wait() {
			return false
		}
	}
	return true
}

func fetch(p *pool, size int64, due time.Time) (outcome, error) {
	late := time.Since(due)
	c, waited := p.take()
	defer p.put(c)
	o := outcome{Sample: fct.Sample{Size: size}, late: late, waited: waited}
	asked := time.Now()
	err := c.Fetch(int(size), func(int) {
		if o.firstByte == 0 {
			o.firstByte = time.Since(asked)
		}
	})
	o.Time = time.Since(due)
	return o, err
}
