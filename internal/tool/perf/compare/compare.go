// Package compare fetches the same flows from perf servers over kernel TCP and over qclimb, and judges the difference.
package compare

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/qclimb/qclimb/internal/lab/demo"
	"github.com/qclimb/qclimb/internal/tool/perf"
)

const (
	// Rounds is how often each transport runs, if time allows. It is even, so that each goes first as often.
	Rounds = 6
	// minRounds are needed to tell a difference from noise.
	minRounds = 3
	// arrivalShare of the time is for arrivals. The rest is for setting up, and for each run's last flows.
	arrivalShare = 0.7
)

var errOutOfTime = errors.New("the time ran out")

// Settings say what to compare, and within what bounds.
type Settings struct {
	Servers  []perf.FlowServer // Run sets their Duration
	Duration time.Duration     // bounds the whole comparison
	LinkRate float64           // bits per second; zero has it measured
	MaxRate  float64           // bounds the mean rate offered, in bits per second
	Load     float64           // the share of the link's rate to offer
}

// Progress is told of a comparison as it goes.
type Progress struct {
	Planned func(Offer)     // before the first round
	Ran     func(round int) // after each, from 1
}

// Run makes the comparison.
func Run(ctx context.Context, s Settings, progress Progress) (Report, error) {
	deadline := time.Now().Add(s.Duration)
	client, err := connect(ctx, s.Servers, s.Duration)
	if err != nil {
		return Report{}, err
	}
	defer client.abort()
	ctx, cancel := context.WithDeadlineCause(ctx, deadline, errOutOfTime)
	defer cancel()
	defer context.AfterFunc(ctx, client.abort)()

	report, err := client.compare(ctx, s, progress)
	if err != nil && errors.Is(context.Cause(ctx), errOutOfTime) {
		err = fmt.Errorf("%w\nThe path did not carry the flows within %v: lower --load or --link-rate, or raise --duration", err, s.Duration)
	}
	return report, err
}

func (c *client) compare(ctx context.Context, s Settings, progress Progress) (Report, error) {
	step := min(s.Duration/40, time.Second) // the unit of time for setting up
	link := s.LinkRate
	if link == 0 {
		var err error
		if link, err = c.tcp.measureLink(ctx, s.MaxRate, 2*step); err != nil {
			return Report{}, err
		}
	}
	offer, plans := plan(s, link)
	progress.Planned(offer)
	for _, side := range []*side{c.qclimb, c.tcp} {
		if err := side.warm(ctx, offer.Rate, step); err != nil {
			return Report{}, err
		}
	}
	idle, err := c.tcp.idleWaits(ctx, step/2)
	if err != nil {
		return Report{}, err
	}
	tcp, qclimb, err := c.alternate(ctx, plans, progress.Ran)
	if err != nil {
		return Report{}, err
	}
	return newReport(offer, idle, tcp, qclimb), nil
}

// alternate plays each plan over both transports. It stops early rather than begin a round that may not finish.
func (c *client) alternate(ctx context.Context, plans [][]demo.Flow, ran func(round int)) (tcp, qclimb []run, err error) {
	deadline, _ := ctx.Deadline()
	order := []*side{c.tcp, c.qclimb}
	runs := map[*side][]run{}
	var longest time.Duration
	for round, flows := range plans {
		if round >= minRounds && time.Until(deadline) < longest*3/2 {
			break
		}
		start := time.Now()
		for _, side := range order {
			r, err := side.run(ctx, flows)
			if err != nil {
				return nil, nil, fmt.Errorf("round %d: %w", round+1, err)
			}
			runs[side] = append(runs[side], r)
		}
		longest = max(longest, time.Since(start))
		slices.Reverse(order)
		ran(round + 1)
	}
	return runs[c.tcp], runs[c.qclimb], nil
}
