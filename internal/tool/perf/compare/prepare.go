package compare

import (
	"context"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/qclimb/qclimb/internal/lab/demo"
	"github.com/qclimb/qclimb/internal/lab/fct"
	"github.com/qclimb/qclimb/internal/tool/perf"
)

const (
	// MinRate is the least that gives flows enough to compare, in bits per second.
	MinRate = 1e6
	// payloadShare of a link's bytes are TCP's data, at an MTU of 1500.
	payloadShare = 1448.0 / 1514
	// linkFlows from each server keep the link full while one of them is between requests.
	linkFlows = 4
	// warmSize takes a connection past its first window.
	warmSize    = 256 << 10
	idleSamples = 40
)

// measureLink returns the rate at which all servers together reach this host.
// It fetches for the span, or until it has had the bytes that maxRate allows in the span.
func (s *side) measureLink(ctx context.Context, maxRate float64, span time.Duration) (float64, error) {
	budget := int64(maxRate / 8 * payloadShare * span.Seconds())
	flows := linkFlows * len(s.pools)
	largest := max(1, min(perf.MaxFlow, budget/int64(4*flows)))
	settling := span / 4
	var asked, early, later atomic.Int64
	start := time.Now()
	err := together(flows, func(i int) error {
		p := s.pools[i/linkFlows]
		c, _ := p.take()
		defer p.put(c)
		// Sizes grow only while flows are quick, so that the last ones end soon on a slow link.
		for size := min(16<<10, largest); time.Since(start) < span; {
			if total := asked.Add(size); total > budget {
				break
			}
			began := time.Now()
			if err := c.Fetch(int(size), func(n int) {
				if at := time.Since(start); at < settling {
					early.Add(int64(n))
				} else if at < span {
					later.Add(int64(n))
				}
			}); err != nil {
				return s.failed(ctx, p, err)
			}
			if time.Since(began) < span/8 {
				size = min(2*size, largest)
			}
		}
		return nil
	})
	if err != nil {
		return 0, err
	}
	took := max(1, min(time.Since(start), span))
	sleep(ctx, span-took) // keeps the mean within maxRate
	bytes := early.Load() + later.Load()
	if took > 2*settling { // there is enough to leave out slow start and its losses
		bytes, took = later.Load(), took-settling
	}
	rate := 8 * float64(bytes) / payloadShare / took.Seconds()
	if rate < MinRate/2 {
		return 0, fmt.Errorf("the link carried only %s over TCP, which is too little to compare: if it is faster, give --link-rate", fct.FormatRate(rate))
	}
	return rate, nil
}

// warm has every connection carry a flow, at no more than rate over the span.
func (s *side) warm(ctx context.Context, rate float64, span time.Duration) error {
	n := Connections * len(s.pools)
	size := int(max(1, min(warmSize, rate/8*payloadShare*span.Seconds()/float64(n))))
	return together(n, func(i int) error {
		sleep(ctx, span/time.Duration(n)*time.Duration(i))
		p := s.pools[i%len(s.pools)]
		return s.failed(ctx, p, p.all[i/len(s.pools)].Fetch(size, func(int) {}))
	})
}

// idleWaits times flows of one byte, which build no queue.
func (s *side) idleWaits(ctx context.Context, span time.Duration) ([]outcome, error) {
	flows := make([]demo.Flow, idleSamples)
	for i := range flows {
		flows[i] = demo.Flow{Arrival: span / idleSamples * time.Duration(i), Server: i % len(s.pools), Size: 1}
	}
	return s.play(ctx, flows)
}
