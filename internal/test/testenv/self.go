package testenv

import (
	"context"
	"os"
	"os/exec"
	"testing"

	"github.com/stretchr/testify/require"
)

// emulatorVariable names the program that runs this binary, if the kernel cannot. .ci/platforms sets it.
const emulatorVariable = "QCLIMB_TEST_EMULATOR"

// Slow reports whether code runs many times slower than it should, under the race detector or an emulator.
func Slow() bool { return Race || os.Getenv(emulatorVariable) != "" }

// Self returns a command that runs this test binary again.
func Self(ctx context.Context, t testing.TB, arguments ...string) *exec.Cmd {
	t.Helper()
	self, err := os.Executable()
	require.NoError(t, err)
	return Command(ctx, self, arguments...)
}

// Command is exec.CommandContext for a program that was built for the same platform as this binary.
func Command(ctx context.Context, program string, arguments ...string) *exec.Cmd {
	if emulator := os.Getenv(emulatorVariable); emulator != "" {
		return exec.CommandContext(ctx, emulator, append([]string{program}, arguments...)...)
	}
	return exec.CommandContext(ctx, program, arguments...)
}
