package cputime

import (
	"time"

	"golang.org/x/sys/windows"
)

// Used returns this process's user and system time so far.
func Used() time.Duration {
	var created, exited, system, user windows.Filetime
	_ = windows.GetProcessTimes(windows.CurrentProcess(), &created, &exited, &system, &user) // fails only on bad arguments
	return span(system) + span(user)
}

func span(t windows.Filetime) time.Duration {
	return (time.Duration(t.HighDateTime)<<32 | time.Duration(t.LowDateTime)) * 100
}
