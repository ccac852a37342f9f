package thresholds

import (
	"math"
	"math/rand/v2"
	"slices"
)

// Tagger gives the level of a flow's next byte, and for how many bytes it holds.
type Tagger func(size, sent int64) (level int, holds int64)

// Discipline is how the flows of one level are served.
type Discipline int

const (
	// FIFO serves them one after another, as the ADS paper assumes.
	FIFO Discipline = iota
	// Shared serves them at equal rates, as DCTCP does.
	Shared
)

// Simulate sends so many flows over a link with preemptive priority, and returns their mean
// completion time as a multiple of that on an idle link. Every tagger meets the same arrivals.
func (s Sizes) Simulate(flows int, load float64, within Discipline, tag Tagger) float64 {
	random := rand.New(rand.NewPCG(1, 2))
	sizes, bytes := s.quantiles(flows)
	random.Shuffle(flows, func(i, j int) { sizes[i], sizes[j] = sizes[j], sizes[i] })
	l := link{within: within, tag: tag}
	for _, size := range sizes {
		l.enqueue(job{size: size})
		l.serve(random.ExpFloat64() * bytes / float64(flows) / load)
	}
	l.serve(math.Inf(1))
	return l.flowTime / bytes
}

// quantiles returns evenly spaced ones and their sum, which hold a heavy tail better than a random sample.
func (s Sizes) quantiles(n int) (sizes []int64, sum float64) {
	sizes, points := make([]int64, n), s.points
	for i := range sizes {
		for points[0].share < (float64(i)+0.5)/float64(n) {
			points = points[1:]
		}
		sizes[i] = points[0].size
		sum += float64(sizes[i])
	}
	return sizes, sum
}

type link struct {
	within   Discipline
	tag      Tagger
	levels   [][]job
	present  int     // flows
	flowTime float64 // the integral of present, which is the sum of all completion times
}

type job struct {
	size, sent int64   // sent includes the part at this level
	left       float64 // of that part
}

func (l *link) enqueue(j job) {
	level, holds := l.tag(j.size, j.sent)
	part := min(holds, j.size-j.sent)
	for level >= len(l.levels) {
		l.levels = append(l.levels, nil)
	}
	l.levels[level] = append(l.levels[level], job{j.size, j.sent + part, float64(part)})
	l.present++
}

// serve runs the link for so long, or until it is idle.
func (l *link) serve(duration float64) {
	for l.present > 0 && duration > 0 {
		level := slices.IndexFunc(l.levels, func(jobs []job) bool { return len(jobs) > 0 })
		served := l.levels[level]
		if l.within == FIFO {
			served = served[:1]
		}
		first := 0
		for i := range served {
			if served[i].left < served[first].left {
				first = i
			}
		}
		sharers := float64(len(served))
		each := min(served[first].left, duration/sharers)
		for i := range served {
			served[i].left -= each
		}
		l.flowTime += each * sharers * float64(l.present)
		j := served[first]
		if j.left > 0 {
			return
		}
		duration -= each * sharers
		l.levels[level] = slices.Delete(l.levels[level], first, first+1)
		if l.present--; j.sent < j.size {
			l.enqueue(j)
		}
	}
}
