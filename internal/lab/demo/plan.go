// Package demo sends the same flows through the software switch under several
// scheduling schemes, on an ordinary network and a configured one, and
// compares their completion times.
package demo

import (
	"fmt"
	"math"
	"slices"
	"sort"
	"time"

	"github.com/qclimb/qclimb/internal/lab/fct"
	"github.com/qclimb/qclimb/internal/lab/workload"
	"github.com/qclimb/qclimb/internal/transport/wire"
)

const (
	// Servers is how many servers answer the one client.
	Servers = 3
	// connsPerServer bounds the flows in progress.
	connsPerServer = 32
	// DefaultRate keeps the port the bottleneck on two cores, in bits per second.
	// At 500 Mbit/s waiting for a processor is much of a small flow's time.
	DefaultRate = 200e6
	// maxFlowsPerSecond does so too when flows are tiny.
	maxFlowsPerSecond = 1000
	// maxFlowSize bounds memory, since a reply is one Write.
	maxFlowSize = 250_000_000
	// overrun is how much longer than asked a perfect transport may need to finish.
	overrun = 1.1

	mtu            = 1500
	packetOverhead = 20 + 8 + wire.DataHeaderSize // IPv4, UDP and ours
)

// Settings say how much traffic to plan.
type Settings struct {
	Load     float64       // the share of the port's rate to offer, headers included
	Rate     float64       // bits per second; 0 chooses one to suit the flows
	Duration time.Duration // the longest that arrivals may last
}

// Flow is one reply from a server to the client.
type Flow struct {
	Arrival time.Duration
	Server  int
	Size    int64
}

// Plan is the traffic that every scheme carries.
type Plan struct {
	Workload string
	Flows    []Flow        // in order of arrival
	Rate     float64       // of the port, in bits per second
	Window   time.Duration // the time over which the flows arrive
	Notes    []string      // what was changed to fit the time and the machine
}

// NewPlan takes as many flows as fit the settings, and scales their arrival
// times so that they offer the load asked for.
func NewPlan(source Source, settings Settings) Plan {
	plan := fitMachine(source, settings)
	// Part of one burst would show little of a trace, and has no load to speak of.
	all, n := source.recorded, len(plan.Flows)
	if n > connsPerServer && n < len(all) && all[n-1].Time == all[0].Time && all[len(all)-1].Time != all[0].Time {
		kept := thinBursts(all, connsPerServer)
		plan = fitMachine(FromTrace(source.name, kept), settings)
		plan.Notes = slices.Insert(plan.Notes, 0, fmt.Sprintf(
			"The trace's first burst alone fills the time, so each burst was thinned to %d flows. That leaves %d of %d.",
			connsPerServer, len(kept), len(all)))
	}
	return plan
}

func fitMachine(source Source, settings Settings) Plan {
	rate := settings.Rate
	if rate == 0 {
		rate = DefaultRate
	}
	plan := fitTime(source, settings, rate)
	crowding := float64(len(plan.Flows)) / plan.Window.Seconds() / maxFlowsPerSecond
	switch {
	case crowding <= 1:
	case settings.Rate == 0:
		plan = fitTime(source, settings, roundDown(rate/crowding))
		plan.Notes = append(plan.Notes, fmt.Sprintf(
			"The port was slowed to %s, so that these flows arrive at about %d a second at most.",
			fct.FormatRate(plan.Rate), maxFlowsPerSecond))
	default:
		plan.Notes = append(plan.Notes, fmt.Sprintf(
			"At this rate %.0f flows arrive a second, which may be more than the machine can carry. Without --rate the port is slowed to suit.",
			crowding*maxFlowsPerSecond))
	}
	return plan
}

func fitTime(source Source, settings Settings, rate float64) Plan {
	bytesPerSecond := rate / 8 * settings.Load
	budget := bytesPerSecond * settings.Duration.Seconds()
	// One flow must not crowd out the rest.
	sizeLimit := int64(max(1, min(roundDown(budget/3), maxFlowSize)))
	build := func(n int) (plan Plan, shortened int) {
		drafts := source.take(n)
		plan = Plan{Workload: source.name, Rate: rate, Flows: make([]Flow, n)}
		for i, d := range drafts {
			plan.Flows[i] = Flow{Server: d.server, Size: min(d.size, sizeLimit)}
			if d.size > sizeLimit {
				shortened++
			}
		}
		plan.Window = max(1, seconds(plan.wireBytes()/bytesPerSecond))
		for i, d := range drafts {
			plan.Flows[i].Arrival = time.Duration(d.at * float64(plan.Window))
		}
		return plan, shortened
	}

	most := int(math.Ceil(maxFlowsPerSecond * settings.Duration.Seconds()))
	if source.recorded != nil {
		most = min(most, len(source.recorded))
	}
	n := max(1, sort.Search(most, func(i int) bool {
		plan, _ := build(i + 1)
		return plan.Window > settings.Duration
	}))
	plan, shortened := build(n)
	// A burst near the end would leave a backlog that outlasts the run.
	for n > 1 && plan.idealFinish().Seconds() > overrun*settings.Duration.Seconds() {
		n -= 1 + n/50
		plan, shortened = build(n)
	}

	if n < len(source.recorded) {
		plan.Notes = append(plan.Notes, fmt.Sprintf(
			"Only the first %d of %d flows fit the time. Raise --duration for more.", n, len(source.recorded)))
	}
	if shortened > 0 {
		plan.Notes = append(plan.Notes, fmt.Sprintf(
			"Flows over %s were shortened to that: %d of %d.", fct.FormatBytes(sizeLimit), shortened, n))
	}
	if note := workload.BunchingNote(plan.arrivals()); note != "" {
		plan.Notes = append(plan.Notes, note)
	}
	return plan
}

func (p Plan) arrivals() []time.Duration {
	times := make([]time.Duration, len(p.Flows))
	for i, f := range p.Flows {
		times[i] = f.Arrival
	}
	return times
}

// Bytes returns the sum of the flows' sizes.
func (p Plan) Bytes() (total int64) {
	for _, f := range p.Flows {
		total += f.Size
	}
	return total
}

// Load returns the share of the port's rate that the flows offer, headers included.
func (p Plan) Load() float64 { return p.wireBytes() * 8 / p.Rate / p.Window.Seconds() }

func (p Plan) wireBytes() (total float64) {
	for _, f := range p.Flows {
		total += f.wireBytes()
	}
	return total
}

// idealFinish is when a port that never idles or drops would send the last byte.
func (p Plan) idealFinish() (finish time.Duration) {
	for _, f := range p.Flows {
		finish = max(finish, f.Arrival) + seconds(f.wireBytes()*8/p.Rate)
	}
	return finish
}

func (f Flow) wireBytes() float64 {
	const payload = mtu - packetOverhead
	return float64(f.Size + (f.Size+payload-1)/payload*packetOverhead)
}

func seconds(s float64) time.Duration { return time.Duration(s * float64(time.Second)) }

// roundDown keeps two significant digits.
func roundDown(x float64) float64 {
	unit := math.Pow10(int(math.Floor(math.Log10(x))) - 1)
	return math.Floor(x/unit) * unit
}
