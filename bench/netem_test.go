package main

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/qclimb/qclimb/bench/internal/kswitch"
)

func TestNetemNamesBadFlags(t *testing.T) {
	assertBadFlagsAreNamed(t, "netem", map[string]string{
		"--loss 150":               "not 150%",
		"--reorder 5":              "needs a delay",
		"--delay 1ms --jitter 2ms": "to the delay of 1ms",
		"--cases storm":            "use clean, jitter, loss, reorder",
		"--cases loss --loss 2":    "use custom",
	})
}

func TestNetemNamesTheScriptWhereItCannotRun(t *testing.T) {
	lack := kswitch.Netem{}.CheckKernel()
	if lack == nil {
		t.Skip("this system can run it")
	}
	var stdout, stderr strings.Builder
	assert.Equal(t, exitFailure, run(t.Context(), []string{"netem"}, &stdout, &stderr))
	assert.Empty(t, stdout.String())
	assert.Contains(t, stderr.String(), lack.Error())
	assert.Contains(t, stderr.String(), "bench/qemu.sh netem")
}
