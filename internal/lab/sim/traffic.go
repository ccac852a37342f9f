package sim

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/qclimb/qclimb/internal/input/trace"
	"github.com/qclimb/qclimb/internal/lab/workload"
	"github.com/qclimb/qclimb/predict"
)

// Limits on traffic, which keep a simulation within about an hour.
const (
	MaxFlows = 1_000_000
	maxBytes = 2e12
	maxSpan  = 10 * 365 * 24 * time.Hour
)

// Flow is written whole, on an open connection.
type Flow struct {
	Time     time.Duration
	Src, Dst int
	Size     int64
	Deadline time.Duration // from its start; zero is none
}

// Traffic is what every scheme carries.
type Traffic struct {
	Name  string
	Flows []Flow
	Load  float64  // zero if the flows came with their own times
	Notes []string // warnings for whoever reads the results

	history []predict.Flow // the same flows, as the forest sees them
	earlier []predict.Flow // what a synthetic job sent before, to train on
}

// Pattern says between which hosts flows go.
type Pattern string

// The patterns.
const (
	AllToAll Pattern = "all-to-all" // between random hosts
	Gather   Pattern = "gather"     // from random hosts to host 0
)

// Demand says how to lay flows of given sizes on a fabric.
type Demand struct {
	Pattern Pattern
	Load    float64 // the share of the busiest links' rate, headers included
	Count   int     // of flows; of a trace, at most
	Scale   float64 // multiplies each size
	Burst   int     // if above 1, so many flows start together, towards one host, in evenly spaced rounds
	Seed    uint64

	// Deadlines are exponential with this mean, and raised to the least. A zero mean gives none.
	MeanDeadline, LeastDeadline time.Duration
}

// earlierFlows are 500 iterations of a synthetic job.
const earlierFlows = 20_000

// Workloads returns the names that FromWorkload knows.
func Workloads() []string {
	var names []string
	for _, sizes := range workload.All() {
		names = append(names, sizes.Name)
	}
	for _, job := range workload.Jobs() {
		names = append(names, job.Name)
	}
	return names
}

// FromWorkload draws Poisson arrivals. As in the demo, a distribution's sizes are evenly spaced quantiles in random order.
func FromWorkload(name string, f Fabric, d Demand) (Traffic, error) {
	name = strings.ToLower(name)
	if !slices.Contains(Workloads(), name) {
		return Traffic{}, fmt.Errorf("unknown workload %q: use one of %s", name, strings.Join(Workloads(), ", "))
	}
	random := rand.New(rand.NewPCG(d.Seed, 0))
	if i := slices.IndexFunc(workload.Jobs(), func(j workload.Job) bool { return j.Name == name }); i >= 0 {
		sizes := workload.Jobs()[i].Sizes(earlierFlows+d.Count, random)
		t, err := d.lay(name, poisson(sizes[earlierFlows:], random), f)
		t.earlier = poisson(sizes[:earlierFlows], random)
		d.scale(t.earlier)
		return t, err
	}
	distribution, sizes := workload.All()[slices.Index(Workloads(), name)], make([]int64, d.Count)
	for n, rank := range random.Perm(d.Count) {
		sizes[n] = distribution.Quantile((float64(rank) + 0.5) / float64(d.Count))
	}
	return d.lay(name, poisson(sizes, random), f)
}

// poisson gives flows arrival times. Given their number, those are sorted uniform draws.
func poisson(sizes []int64, random *rand.Rand) []predict.Flow {
	times, flows := make([]time.Duration, len(sizes)), make([]predict.Flow, len(sizes))
	for i := range times {
		times[i] = time.Duration(random.Int64N(int64(len(sizes)) * int64(time.Millisecond)))
	}
	slices.Sort(times)
	for i := range flows {
		flows[i] = predict.Flow{Time: times[i] - times[0], Size: sizes[i]}
	}
	return flows
}

// scale keeps the hints in proportion to the sizes that they tell of.
func (d Demand) scale(flows []predict.Flow) {
	scaled := func(size int64) int64 { return int64(min(max(math.Round(float64(size)*d.Scale), 1), 2*maxBytes)) }
	for i := range flows {
		f := &flows[i]
		f.Size = scaled(f.Size)
		if f.FirstWrite > 0 {
			f.FirstWrite = scaled(f.FirstWrite)
		}
		if f.Request > 0 {
			f.Request = scaled(f.Request)
		}
	}
}

// FromTrace keeps a trace's order and the proportions of its gaps. Its peers and hints matter only to the forest.
func FromTrace(name string, flows []trace.Flow, f Fabric, d Demand) (Traffic, error) {
	history := make([]predict.Flow, min(len(flows), d.Count))
	for i, flow := range flows[:len(history)] {
		hints := predict.Hints{FirstWrite: flow.FirstWrite, Request: flow.Request, Label: flow.Label}
		history[i] = predict.Flow{Time: flow.Time, Peer: flow.Peer, Size: flow.Size, Hints: hints}
	}
	t, err := d.lay(name, history, f)
	if err != nil || d.Burst > 1 { // rounds have times of their own
		return t, err
	}
	starts := make([]time.Duration, len(history))
	for i, flow := range history {
		starts[i] = flow.Time
	}
	if note := workload.BunchingNote(starts); note != "" {
		t.Notes = append(t.Notes, note)
	}
	return t, nil
}

// FromFlows takes flows as they are. Their hosts must be in the topology, and differ.
func FromFlows(flows []Flow) (Traffic, error) {
	t := Traffic{Flows: flows, history: make([]predict.Flow, len(flows))}
	for i, f := range flows {
		t.history[i] = predict.Flow{Time: f.Time, Peer: fmt.Sprint(f.Src, ">", f.Dst), Size: f.Size}
	}
	return t, t.check()
}

// lay chooses hosts, and stretches time to give the load.
func (d Demand) lay(name string, history []predict.Flow, f Fabric) (Traffic, error) {
	t := Traffic{Name: name, Flows: make([]Flow, len(history)), Load: d.Load, history: history}
	random, deadlines, burst := rand.New(rand.NewPCG(d.Seed, 1)), rand.New(rand.NewPCG(d.Seed, 3)), max(d.Burst, 1)
	var bytes float64
	d.scale(history)
	for i := range history {
		flow := Flow{Size: history[i].Size}
		if d.Pattern == AllToAll {
			flow.Dst = random.IntN(f.Hosts())
		}
		flow.Src = (flow.Dst + 1 + random.IntN(f.Hosts()-1)) % f.Hosts()
		if i%burst > 0 { // the other hosts take turns
			before := t.Flows[i-1]
			flow.Dst, flow.Src = before.Dst, (before.Src+1)%f.Hosts()
			if flow.Src == flow.Dst {
				flow.Src = (flow.Src + 1) % f.Hosts()
			}
		}
		if d.MeanDeadline > 0 {
			flow.Deadline = max(time.Duration(deadlines.ExpFloat64()*float64(d.MeanDeadline)), d.LeastDeadline, 1)
		}
		t.Flows[i], bytes = flow, bytes+float64(wireBytes(flow.Size))
	}
	seconds, n := bytes*8/f.capacity(d.Pattern)/d.Load, float64(len(history))
	if seconds > maxSpan.Seconds() {
		return t, errTooLong
	}
	if span := history[len(history)-1].Time; burst > 1 {
		for i := range history {
			t.Flows[i].Time = time.Duration(seconds * float64(i/burst*burst) / n * float64(time.Second))
		}
	} else if span > 0 {
		stretch := seconds * (n - 1) / n / span.Seconds() // a mean gap follows the last flow
		for i := range history {
			t.Flows[i].Time = time.Duration(float64(history[i].Time) * stretch)
		}
	}
	return t, t.check()
}

var errTooLong = errors.New("the flows, or a deadline, span more than the limit of 10 years")

func (t Traffic) check() error {
	var bytes float64
	for _, f := range t.Flows {
		bytes += float64(f.Size)
		if f.Time > maxSpan || f.Deadline > maxSpan {
			return errTooLong
		}
	}
	if bytes > maxBytes {
		return fmt.Errorf("the flows come to %.3g TB, and the limit is %g TB: use fewer or smaller ones", bytes/1e12, maxBytes/1e12)
	}
	return nil
}

// byTime returns the flows' indices in order of arrival.
func (t Traffic) byTime() []int {
	order := make([]int, len(t.Flows))
	for i := range order {
		order[i] = i
	}
	slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(t.Flows[a].Time, t.Flows[b].Time) })
	return order
}

// Bytes returns the sum of the flows' sizes.
func (t Traffic) Bytes() (total int64) {
	for _, f := range t.Flows {
		total += f.Size
	}
	return total
}

// fittingLoad is the load for which thresholds are fitted.
func (t Traffic) fittingLoad() float64 {
	if t.Load == 0 {
		return 0.7
	}
	return min(t.Load, 0.99)
}
