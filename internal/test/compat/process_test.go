package compat

import (
	"bufio"
	"context"
	"io"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qclimb/qclimb/internal/test/testenv"
)

// These only end a test that hangs. A build with empty caches on a busy machine takes minutes.
const (
	runLimit  = 5 * time.Minute
	talkLimit = time.Minute
)

// command tells the programs that these tests have built, which may need an emulator, from the host's tools.
func command(ctx context.Context, program string, args ...string) *exec.Cmd {
	if strings.HasPrefix(program, binaries) {
		return testenv.Command(ctx, program, args...)
	}
	return exec.CommandContext(ctx, program, args...)
}

// run runs a program to its end, and returns its standard output.
func run(t *testing.T, program string, args ...string) string {
	t.Helper()
	return runIn(t, "", program, args...)
}

func runIn(t *testing.T, folder, program string, args ...string) string {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), runLimit)
	defer cancel()
	var stderr strings.Builder
	cmd := command(ctx, program, args...)
	cmd.Dir, cmd.Stderr = folder, &stderr
	stdout, err := cmd.Output()
	require.NoError(t, err, "%v\n%s", cmd, &stderr)
	return string(stdout)
}

// A process runs beside a test, and is killed when that ends.
type process struct {
	output *bufio.Reader // standard output and error together
}

func start(t *testing.T, program string, args ...string) process {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), talkLimit)
	t.Cleanup(cancel)
	cmd := command(ctx, program, args...)
	pipe, err := cmd.StdoutPipe()
	require.NoError(t, err)
	cmd.Stderr = cmd.Stdout
	require.NoError(t, cmd.Start())

	var transcript strings.Builder
	p := process{bufio.NewReader(io.TeeReader(pipe, &transcript))}
	t.Cleanup(func() {
		_, err := io.Copy(io.Discard, p.output)
		exit := cmd.Wait()
		assert.NoError(t, err)
		if t.Failed() {
			t.Logf("%v: %v\n%s", cmd, exit, &transcript)
		}
	})
	return p
}

// expect waits for a line that begins with prefix, and returns the rest of it.
func (p process) expect(t *testing.T, prefix string) string {
	t.Helper()
	for {
		line, err := p.output.ReadString('\n')
		require.NoError(t, err, "waiting for %q", prefix)
		if rest, ok := strings.CutPrefix(line, prefix); ok {
			return strings.TrimSpace(rest)
		}
	}
}

func (p process) address(t *testing.T) string {
	t.Helper()
	return p.expect(t, "listening on ")
}
