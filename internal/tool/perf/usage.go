package perf

import (
	"fmt"
	"os"
	"runtime"
	"time"

	"github.com/qclimb/qclimb/internal/tool/cputime"
)

// Usage has running totals of processor time, each beside the most that it could have been.
type Usage struct {
	Process, ProcessCapacity uint64 // in nanoseconds
	Host, HostCapacity       uint64 // in the kernel's ticks; zero where there is no /proc
}

var processStart = time.Now()

// ReadUsage returns the totals so far.
func ReadUsage() Usage {
	stat, _ := os.ReadFile("/proc/stat")
	var user, nice, system, idle, waiting, irq, softIRQ, stolen uint64
	_, _ = fmt.Sscanf(string(stat), "cpu %d %d %d %d %d %d %d %d", &user, &nice, &system, &idle, &waiting, &irq, &softIRQ, &stolen)
	busy := user + nice + system + irq + softIRQ + stolen
	return Usage{
		Process: uint64(cputime.Used()), ProcessCapacity: uint64(time.Since(processStart)) * uint64(runtime.GOMAXPROCS(0)),
		Host: busy, HostCapacity: busy + idle + waiting,
	}
}

// BusySince returns the share of the host's processors that was in use, or of those that the process may use if that is more.
func (u Usage) BusySince(before Usage) float64 {
	share := func(used, capacity uint64) float64 { return min(1, float64(used)/float64(max(capacity, 1))) }
	return max(share(u.Process-before.Process, u.ProcessCapacity-before.ProcessCapacity), share(u.Host-before.Host, u.HostCapacity-before.HostCapacity))
}
