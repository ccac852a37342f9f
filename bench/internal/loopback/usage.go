package loopback

import (
	"runtime"
	"time"

	"github.com/qclimb/qclimb/internal/tool/cputime"
)

var started = time.Now()

// usage is a reading of one process's counters.
type usage struct {
	Clock, CPU time.Duration
	Allocs     int64
	Memory     int64 // heap objects and goroutine stacks
	Work       int64 // requests completed by a client, or bulk bytes checked by a server
}

func readUsage(work func() int64) usage {
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats) // unlike runtime/metrics, it counts every allocation up to now
	return usage{
		Clock: time.Since(started), CPU: cputime.Used(), Work: work(),
		Allocs: int64(stats.Mallocs), Memory: int64(stats.HeapAlloc + stats.StackInuse),
	}
}

func (u usage) since(before usage) usage {
	return usage{u.Clock - before.Clock, u.CPU - before.CPU, u.Allocs - before.Allocs, u.Memory - before.Memory, u.Work - before.Work}
}

// both is the usage of the client and the server. Each rate is by its own process's clock.
type both [2]usage

func (b both) since(before both) both { return both{b[0].since(before[0]), b[1].since(before[1])} }

func (b both) perSecond(count func(usage) float64) float64 {
	return count(b[0])/b[0].Clock.Seconds() + count(b[1])/b[1].Clock.Seconds()
}

func (b both) cores() float64 { return b.perSecond(func(u usage) float64 { return u.CPU.Seconds() }) }

func (b both) allocRate() float64 {
	return b.perSecond(func(u usage) float64 { return float64(u.Allocs) })
}

func (b both) workRate() float64 {
	return b.perSecond(func(u usage) float64 { return float64(u.Work) })
}
