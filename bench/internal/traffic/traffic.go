// Package traffic plans the replies that servers send to one client through one port.
package traffic

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"time"

	"github.com/qclimb/qclimb/bench/internal/kswitch"
	"github.com/qclimb/qclimb/internal/input/trace"
	"github.com/qclimb/qclimb/internal/lab/demo"
	"github.com/qclimb/qclimb/internal/lab/fct"
	"github.com/qclimb/qclimb/internal/lab/workload"
)

// Flow is one reply.
type Flow = demo.Flow

const (
	// Servers is how many servers share a distribution or a trace.
	Servers = demo.Servers

	maxIncastBytes, maxIncastFlows = 100_000_000, 1_000_000
	// MaxSendersPerServer bounds an incast whose senders share servers.
	MaxSendersPerServer = 512
	maxOverload         = 2
	// drawnLoad is the load at which an overload's flows are drawn, since package demo would cut its backlog short.
	drawnLoad = 0.7
	// ipShare is the part of a full frame that package demo counts. The port counts it all.
	ipShare = 1500.0 / kswitch.MaxFrame
)

// Spec describes traffic. One of Workload, Trace and Senders is set.
type Spec struct {
	Workload string  `json:"workload,omitempty"` // a published distribution, with Poisson arrivals
	Trace    string  `json:"trace,omitempty"`
	Scale    float64 `json:"scale,omitempty"`   // multiplies the sizes of either
	Servers  int     `json:"servers,omitempty"` // to spread either over at random, in place of the usual three
	// SmallOnly leaves out all but the small flows of either, so the load is what it was with the rest.
	SmallOnly bool `json:"small_only,omitempty"`

	// Senders have a server each, or share Servers equally.
	Senders int   `json:"incast_senders,omitempty"` // all are asked at once, in evenly spaced rounds
	Bytes   int64 `json:"incast_bytes,omitempty"`   // from each

	Load     float64 `json:"load"`               // the share of the port's rate, headers included
	Overload bool    `json:"overload,omitempty"` // the load is meant to exceed 1
}

// Plan is the traffic for one seed.
type Plan struct {
	demo.Plan
	Servers int
	Seed    uint64
}

// String describes the traffic for a reader.
func (s Spec) String() string {
	if s.Senders > 0 {
		return fmt.Sprintf("incast of %d × %g KB, load %g", s.Senders, float64(s.Bytes)/1e3, s.Load)
	}
	name := cmp.Or(s.Workload, filepath.Base(s.Trace))
	if s.Scale != 1 {
		name += fmt.Sprintf(" sizes × %g", s.Scale)
	}
	if s.SmallOnly {
		name = "only the small flows of " + name
	}
	return fmt.Sprintf("%s, load %g", name, s.Load)
}

// LargeAbove is the size past which a flow is large. It is scaled with the sizes, or none might be.
func (s Spec) LargeAbove() int64 {
	return max(fct.SmallBelow, int64(fct.LargeAbove*cmp.Or(s.Scale, 1)))
}

func (s Spec) check() error {
	mostSenders := cmp.Or(s.Servers*MaxSendersPerServer, kswitch.MaxHosts-1)
	switch {
	case s.Overload && !(s.Load > 1 && s.Load <= maxOverload):
		return fmt.Errorf("an overload must be above 1 and at most %d, not %g", maxOverload, s.Load)
	case !s.Overload && !(s.Load >= 0.01 && s.Load < 1):
		return fmt.Errorf("the load must be at least 0.01 and below 1, not %g", s.Load)
	case s.Workload != "" || s.Trace != "":
		if !(s.Scale >= 1e-6 && s.Scale <= 1e3) {
			return fmt.Errorf("the scale must be from 0.000001 to 1000, not %g", s.Scale)
		}
	case s.Senders < 1 || s.Senders > mostSenders:
		return fmt.Errorf("an incast has 1 to %d senders, not %d", mostSenders, s.Senders)
	case s.Bytes < 1 || s.Bytes > maxIncastBytes:
		return fmt.Errorf("an incast's replies have 1 to %d bytes, not %d", maxIncastBytes, s.Bytes)
	}
	return nil
}

// Plan returns flows that arrive within the duration. A rate of zero is the default, or less
// if flows would arrive faster than a small machine can serve them. A trace ignores the seed.
func (s Spec) Plan(rate float64, duration time.Duration, seed uint64) (Plan, error) {
	if err := s.check(); err != nil {
		return Plan{}, err
	}
	if s.Workload == "" && s.Trace == "" {
		return s.incast(cmp.Or(rate, demo.DefaultRate), duration, seed)
	}
	source, err := s.source(seed)
	if err != nil {
		return Plan{}, err
	}
	plan := Plan{s.draw(source, rate, duration), Servers, seed}
	if s.Servers > 0 {
		plan.Servers = s.Servers
		random := rand.New(rand.NewPCG(seed, 1))
		for i := range plan.Flows {
			plan.Flows[i].Server = random.IntN(s.Servers)
		}
	}
	if s.SmallOnly {
		plan.Flows = slices.DeleteFunc(plan.Flows, func(f Flow) bool { return f.Size >= fct.SmallBelow })
	}
	return plan, nil
}

func (s Spec) draw(source demo.Source, rate float64, duration time.Duration) demo.Plan {
	if !s.Overload {
		return demo.NewPlan(source, demo.Settings{Load: s.Load * ipShare, Rate: rate, Duration: duration})
	}
	scale := func(d time.Duration, by float64) time.Duration { return time.Duration(float64(d) * by) }
	plan := demo.NewPlan(source, demo.Settings{Load: drawnLoad * ipShare, Rate: rate, Duration: scale(duration, s.Load/drawnLoad)})
	plan.Window = scale(plan.Window, drawnLoad/s.Load)
	for i, f := range plan.Flows {
		plan.Flows[i].Arrival = scale(f.Arrival, drawnLoad/s.Load)
	}
	return plan
}

func (s Spec) source(seed uint64) (demo.Source, error) {
	if s.Trace == "" {
		sizes, err := workload.ByName(s.Workload)
		if err != nil {
			return demo.Source{}, err
		}
		return demo.FromDistribution(sizes.Scaled(s.Scale), seed), nil
	}
	flows, err := trace.ReadFileAndWarn(s.Trace, warnOnce)
	for i, f := range flows {
		flows[i].Size = int64(min(max(1, float64(f.Size)*s.Scale), 1<<62))
	}
	return demo.FromTrace(s.Trace, flows), err
}

func (s Spec) incast(rate float64, duration time.Duration, seed uint64) (Plan, error) {
	period := max(1, time.Duration(float64(s.Senders)*sendingTime(s.Bytes, rate)/s.Load*float64(time.Second)))
	rounds := max(1, duration/period)
	if flows := int64(rounds) * int64(s.Senders); flows > maxIncastFlows {
		return Plan{}, fmt.Errorf("this incast has %d flows, and the limit is %d", flows, maxIncastFlows)
	}
	plan := Plan{demo.Plan{Rate: rate, Window: rounds * period}, cmp.Or(s.Servers, s.Senders), seed}
	random := rand.New(rand.NewPCG(seed, 0))
	for round := range rounds {
		for _, sender := range random.Perm(s.Senders) {
			plan.Flows = append(plan.Flows, Flow{Arrival: round * period, Server: sender % plan.Servers, Size: s.Bytes})
		}
	}
	return plan, nil
}

// sendingTime is how many seconds a port takes over a flow, with TCP's headers.
func sendingTime(size int64, rate float64) float64 {
	const payload = 1448
	return float64(size+(size+payload-1)/payload*(kswitch.MaxFrame-payload)) * 8 / rate
}
