// Package gather measures how many deadlines a scatter-gather misses through a kernel switch.
//
// It is the PDQ paper's query aggregation (§5.2.1). A trial is one peer carrying one seed's rounds. It
// has a switch of its own, a gatherer on host 0, and a process that serves some of the workers on each other host.
package gather

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/qclimb/qclimb/bench/internal/traffic"
)

// The paper's sizes, and its deadlines at its rate.
const (
	leastSize, mostSize         = 2_000, 198_000
	meanDeadline, leastDeadline = 20 * time.Millisecond, 3 * time.Millisecond
	paperRate                   = 1e9
)

// load is the share of the port that rounds offer. It is so low that one round is over before the next.
const load = 0.5

// reply is what one worker is asked for. Its deadline is from the round's scheduled start.
type reply struct {
	Size     int
	Deadline time.Duration
}

// rounds has each round's reply from each worker.
type rounds struct {
	Every   time.Duration
	Replies [][]reply
}

func draw(count, workers int, rate float64, seed uint64) rounds {
	random := rand.New(rand.NewPCG(seed, uint64(workers)))
	r := rounds{Every: period(workers, rate), Replies: make([][]reply, count)}
	for i := range r.Replies {
		for range workers {
			deadline := max(random.ExpFloat64()*float64(meanDeadline), float64(leastDeadline)) * paperRate / rate
			r.Replies[i] = append(r.Replies[i], reply{leastSize + random.IntN(mostSize-leastSize+1), time.Duration(deadline)})
		}
	}
	return r
}

func period(workers int, rate float64) time.Duration {
	return timeToSend(workers*(leastSize+mostSize)/2, load*rate)
}

func timeToSend(bytes int, rate float64) time.Duration {
	return time.Duration(float64(bytes) * 8 * float64(time.Second) / rate)
}

func (r rounds) span() time.Duration { return time.Duration(len(r.Replies)) * r.Every }

// missedBy returns the percentage that a schedule misses on a link with no headers and no delay.
func (r rounds) missedBy(onTime func([]traffic.Job) int, rate float64) float64 {
	var all, missed int
	for _, round := range r.Replies {
		var jobs []traffic.Job
		for _, reply := range round {
			jobs = append(jobs, traffic.Job{Needs: timeToSend(reply.Size, rate), Deadline: reply.Deadline})
		}
		all, missed = all+len(jobs), missed+len(jobs)-onTime(jobs)
	}
	return 100 * float64(missed) / float64(all)
}

// onTimeByPDQ is what PDQ aims at: the earliest deadline first, less each job that would be late.
func onTimeByPDQ(jobs []traffic.Job) (onTime int) {
	var finish time.Duration
	slices.SortFunc(jobs, func(a, b traffic.Job) int { return cmp.Compare(a.Deadline, b.Deadline) })
	for _, job := range jobs {
		if finish+job.Needs <= job.Deadline {
			finish, onTime = finish+job.Needs, onTime+1
		}
	}
	return onTime
}
