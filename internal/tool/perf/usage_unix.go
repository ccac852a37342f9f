//go:build unix

package perf

import (
	"time"

	"golang.org/x/sys/unix"
)

// processorTime returns this process's user and system time so far.
func processorTime() time.Duration {
	var usage unix.Rusage
	_ = unix.Getrusage(unix.RUSAGE_SELF, &usage) // fails only on bad arguments
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}
