package main

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/qclimb/qclimb/bench/internal/kswitch"
)

func runNetem(t *testing.T, flags string) (status int, stdout, stderr string) {
	var out, errs strings.Builder
	status = run(t.Context(), strings.Fields("netem "+flags), &out, &errs)
	return status, out.String(), errs.String()
}

func TestNetemNamesBadFlags(t *testing.T) {
	for flags, want := range map[string]string{
		"--loss 150":               "not 150%",
		"--reorder 5":              "needs a delay",
		"--delay 1ms --jitter 2ms": "to the delay of 1ms",
		"--cases storm":            "use clean, jitter, loss, reorder",
		"--cases loss --loss 2":    "use custom",
	} {
		status, stdout, stderr := runNetem(t, flags)
		assert.Equal(t, exitUsage, status, flags)
		assert.Empty(t, stdout)
		assert.Contains(t, stderr, want)
	}
}

func TestNetemNamesTheScriptWhereItCannotRun(t *testing.T) {
	lack := kswitch.Netem{}.CheckKernel()
	if lack == nil {
		t.Skip("this system can run it")
	}
	status, stdout, stderr := runNetem(t, "")
	assert.Equal(t, exitFailure, status)
	assert.Empty(t, stdout)
	assert.Contains(t, stderr, lack.Error())
	assert.Contains(t, stderr, "bench/qemu.sh netem")
}
