package main

import (
	"container/heap"
	"math"
	"math/rand/v2"

	"github.com/qclimb/qclimb/priority"
)

// This file is a flow-level model of one link. Flows are fluid. The best level that has any
// takes the whole link, and its flows share it equally. There is no round trip, window or loss.
// Time is counted in bytes of the link's capacity.

// A stretch is a run of a flow's bytes that are all sent at one level.
type stretch struct {
	level int
	bytes int64
}

// poissonArrivals returns times at which flows of so many bytes in all offer the given load.
func poissonArrivals(flows int, bytes, load float64, seed uint64) []float64 {
	random := rand.New(rand.NewPCG(seed, 0))
	arrivals := make([]float64, flows)
	now := 0.0
	for i := range arrivals {
		now += random.ExpFloat64() * bytes / float64(flows) / load
		arrivals[i] = now
	}
	return arrivals
}

// completionTimes returns how long each flow takes. The arrivals must not fall.
func completionTimes(flows [][]stretch, arrivals []float64) []float64 {
	var levels [priority.MaxQueues]sharedLevel
	enqueue := func(flow, part int) {
		s := flows[flow][part]
		l := &levels[s.level]
		heap.Push(&l.waiting, turn{l.served + float64(s.bytes), flow, part})
	}
	times := make([]float64, len(flows))
	now, arrived := 0.0, 0
	for finished := 0; finished < len(flows); {
		l := firstBusy(levels[:])
		untilDone := math.Inf(1)
		if l != nil {
			untilDone = max(l.waiting[0].doneAt-l.served, 0) * float64(len(l.waiting))
		}
		if arrived < len(flows) && arrivals[arrived] < now+untilDone {
			if l != nil {
				l.served += (arrivals[arrived] - now) / float64(len(l.waiting))
			}
			now = arrivals[arrived]
			enqueue(arrived, 0)
			arrived++
			continue
		}
		done := l.waiting[0]
		heap.Pop(&l.waiting)
		now, l.served = now+untilDone, done.doneAt
		if done.part+1 < len(flows[done.flow]) {
			enqueue(done.flow, done.part+1)
		} else {
			times[done.flow] = now - arrivals[done.flow]
			finished++
		}
	}
	return times
}

type sharedLevel struct {
	served  float64 // what a flow would have sent, had it always been here
	waiting turns
}

func firstBusy(levels []sharedLevel) *sharedLevel {
	for i := range levels {
		if len(levels[i].waiting) > 0 {
			return &levels[i]
		}
	}
	return nil
}

// A turn is one stretch being sent. It is over when its level has served doneAt.
type turn struct {
	doneAt     float64
	flow, part int
}

// turns is a heap, with the first to end on top.
type turns []turn

func (t turns) Len() int           { return len(t) }
func (t turns) Less(i, j int) bool { return t[i].doneAt < t[j].doneAt }
func (t turns) Swap(i, j int)      { t[i], t[j] = t[j], t[i] }
func (t *turns) Push(x any)        { *t = append(*t, x.(turn)) }

// Pop returns nothing, to spare an allocation: read the top first.
func (t *turns) Pop() any {
	*t = (*t)[:len(*t)-1]
	return nil
}
