package memcached

import (
	"bufio"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// build returns the path of one of the project's programs.
func build(t *testing.T, pkg string) string {
	path := filepath.Join(t.TempDir(), filepath.Base(pkg))
	output, err := exec.Command("go", "build", "-buildvcs=false", "-o", path, "github.com/qclimb/qclimb/"+pkg).CombinedOutput()
	require.NoError(t, err, "%s", output)
	return path
}

// start runs a program until the test ends, when it must stop cleanly. It returns the address
// in the program's line "listening on SCHEME://ADDRESS".
func start(t *testing.T, program string, args ...string) string {
	cmd := exec.Command(program, args...)
	output, err := cmd.StdoutPipe()
	require.NoError(t, err)
	cmd.Stderr = cmd.Stdout
	require.NoError(t, cmd.Start())
	lines, said := bufio.NewScanner(output), ""
	t.Cleanup(func() {
		assert.NoError(t, cmd.Process.Signal(os.Interrupt))
		for lines.Scan() {
			said += lines.Text() + "\n"
		}
		assert.NoError(t, cmd.Wait(), said)
	})
	for lines.Scan() {
		if url, ok := strings.CutPrefix(lines.Text(), "listening on "); ok {
			_, address, _ := strings.Cut(url, "://")
			return address
		}
		said += lines.Text() + "\n"
	}
	require.FailNow(t, "the program did not listen", said)
	return ""
}
