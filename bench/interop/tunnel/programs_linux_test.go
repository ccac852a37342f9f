package tunnel

import (
	"bufio"
	"context"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// patience bounds every wait, so that a hang fails one test and not the run.
const patience = 2 * time.Minute

// command is the path of the qclimb command.
type command string

func build(t *testing.T) command {
	path := filepath.Join(t.TempDir(), "qclimb")
	output, err := exec.CommandContext(t.Context(), "go", "build", "-buildvcs=false", "-o", path, "github.com/qclimb/qclimb/cmd/qclimb").CombinedOutput()
	require.NoError(t, err, "%s", output)
	return command(path)
}

// pair starts two tunnels in front of a port on 127.0.0.1, and returns the port that clients dial on host.
func (c command) pair(t *testing.T, host, nearFlags, farFlags, serverPort string) (port string) {
	far := c.tunnel(t, "--listen qclimb://127.0.0.1:0 --to tcp://127.0.0.1:"+serverPort+" "+farFlags)
	near := c.tunnel(t, "--listen tcp://"+net.JoinHostPort(host, "0")+" --to "+far+" "+nearFlags)
	return near[strings.LastIndexByte(near, ':')+1:]
}

func (c command) tunnel(t *testing.T, flags string) (url string) {
	cmd := exec.Command(string(c), strings.Fields("tunnel --drain 0 "+flags)...)
	stdout, err := cmd.StdoutPipe()
	require.NoError(t, err)
	start(t, cmd)
	line, err := bufio.NewReader(stdout).ReadString('\n')
	require.NoError(t, err)
	return strings.TrimPrefix(strings.TrimSpace(line), "listening on ")
}

// start runs a program until the test ends, when it must stop cleanly.
func start(t *testing.T, cmd *exec.Cmd) {
	cmd.Stderr = t.Output()
	if cmd.Stdout == nil {
		cmd.Stdout = cmd.Stderr
	}
	require.NoError(t, cmd.Start())
	t.Cleanup(func() {
		assert.NoError(t, cmd.Process.Signal(os.Interrupt))
		defer time.AfterFunc(patience, func() { _ = cmd.Process.Kill() }).Stop()
		assert.NoError(t, cmd.Wait(), cmd.Path)
	})
}

// freePort is for servers that cannot take port 0 and say which they got.
func freePort(t *testing.T) string {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	defer l.Close()
	return strconv.Itoa(l.Addr().(*net.TCPAddr).Port)
}

func awaitPort(t *testing.T, port string) {
	require.Eventually(t, func() bool {
		conn, err := net.Dial("tcp", "127.0.0.1:"+port)
		return err == nil && conn.Close() == nil
	}, patience, 10*time.Millisecond)
}

// output runs a client, which must succeed.
func output(t *testing.T, program, args string, more ...string) string {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	said, err := exec.CommandContext(ctx, program, append(strings.Fields(args), more...)...).CombinedOutput()
	require.NoError(t, err, "%s", said)
	return string(said)
}
