//go:build linux

package faults

import (
	"flag"
	"fmt"
	"os"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/qclimb/qclimb/internal/test/testenv"
)

const (
	// patience bounds every wait, so that a hang fails one test and not the run.
	patience = 2 * time.Minute
	// soon is "at once" on a loaded machine, and far below the default peer timeout.
	soon = 5 * time.Second
	// shortTimeout is the peer timeout of tests that wait for it to pass.
	shortTimeout = 2 * time.Second
)

func TestMain(m *testing.M) {
	if script := os.Getenv(scriptVariable); script != "" {
		if err := runScript(script); err != nil {
			fmt.Fprintln(os.Stderr, "peer process:", err)
			os.Exit(1)
		}
		os.Exit(0)
	}
	// Most tests wait rather than compute. The command line still has the last word.
	if err := flag.Set("test.parallel", "16"); err != nil {
		panic(err)
	}
	goleak.VerifyTestMain(drained{m})
}

// drained waits for connections that have outlived their Close, as some do on a loaded machine, before leaks are looked for.
type drained struct{ *testing.M }

func (d drained) Run() int {
	code := d.M.Run()
	for start := time.Now(); code == 0 && time.Since(start) < soon && goleak.Find() != nil; {
		time.Sleep(10 * time.Millisecond)
	}
	return code
}

// scaled picks a count. Each packet costs far more under an emulator, or under the race detector, where sync.Pool drops buffers.
func scaled(normal, ifSlow int) int {
	if testenv.Slow() {
		return ifSlow
	}
	return normal
}

// eventually is require.Eventually for a condition that may itself fail the test.
func eventually(t *testing.T, what string, condition func() bool) {
	t.Helper()
	for start := time.Now(); !condition(); time.Sleep(10 * time.Millisecond) {
		require.Less(t, time.Since(start), patience, "still waiting until %s", what)
	}
}

// background runs f, and returns a function that waits for its result.
func background(f func() error) (wait func() error) {
	done := make(chan error, 1)
	go func() { done <- f() }()
	return func() error { return <-done }
}
