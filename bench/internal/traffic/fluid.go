package traffic

import (
	"math"
	"slices"

	"github.com/qclimb/qclimb/bench/internal/kswitch"
)

// Queue returns the queue of a whole flow of this size: the first whose threshold it does not exceed.
func Queue(thresholds []int64, size int64) int {
	queue, _ := slices.BinarySearch(thresholds, size)
	return queue
}

// fluid returns when each flow would end, in seconds, on an ideal port: strict priority
// between the queues, and equal shares within one.
func fluid(flows []Flow, rate float64, thresholds []int64) []float64 {
	type active struct {
		flow int
		done float64 // the queue's service at which it ends
	}
	var queues [len(kswitch.DSCP)]struct {
		flows   []active // the first to end is last
		service float64  // seconds of the port that each flow has had
	}
	ends := make([]float64, len(flows))
	now := 0.0
	serveUntil := func(limit float64) {
		for i := range queues {
			q := &queues[i]
			for n := len(q.flows); n > 0; n-- {
				next := q.flows[n-1]
				end := now + (next.done-q.service)*float64(n)
				if end > limit {
					q.service, now = q.service+(limit-now)/float64(n), limit
					return
				}
				now, ends[next.flow], q.service, q.flows = end, end, next.done, q.flows[:n-1]
			}
		}
		now = limit
	}
	for i, f := range flows {
		serveUntil(f.Arrival.Seconds())
		q := &queues[Queue(thresholds, f.Size)]
		done := q.service + sendingTime(f.Size, rate)
		at := len(q.flows)
		for at > 0 && q.flows[at-1].done < done {
			at--
		}
		q.flows = slices.Insert(q.flows, at, active{i, done})
	}
	serveUntil(math.Inf(1))
	return ends
}

// Concurrency is the most flows that one server would have in progress, were the port shared equally.
func (p Plan) Concurrency() (most int) {
	inProgress := make([][]float64, p.Servers)
	for i, end := range fluid(p.Flows, p.Rate, nil) {
		f := p.Flows[i]
		ends := slices.DeleteFunc(inProgress[f.Server], func(end float64) bool { return end <= f.Arrival.Seconds() })
		inProgress[f.Server] = append(ends, end)
		most = max(most, len(ends)+1)
	}
	return most
}
