//go:build unix

package cputime

import (
	"time"

	"golang.org/x/sys/unix"
)

// Used returns this process's user and system time so far.
func Used() time.Duration {
	var usage unix.Rusage
	_ = unix.Getrusage(unix.RUSAGE_SELF, &usage) // fails only on bad arguments
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}
