//go:build linux

package faults

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/qclimb/qclimb/internal/test/testenv"
)

const scriptVariable = "QCLIMB_TEST_PEER_SCRIPT"

// A script is what a peer process does with its one connection.
type script struct {
	Stack stack
	Role  role
	Send  int
	// Close makes it close and exit after sending. Otherwise it waits to be killed.
	Close bool
	// Abortive makes the kernel forget a TCP connection when the process dies, as in a crash of the host.
	Abortive bool
	// Serve, if set, makes it an echo server at that address instead.
	Serve string
}

func runScript(text string) error {
	var s script
	if err := json.Unmarshal([]byte(text), &s); err != nil {
		return err
	}
	if s.Serve != "" {
		return runServer(s)
	}
	c, err := s.open()
	if err != nil {
		return err
	}
	if tcp, ok := c.(*net.TCPConn); ok && s.Abortive {
		if err := tcp.SetLinger(0); err != nil {
			return err
		}
	}
	if err := send(c, s.Send); err != nil {
		return err
	}
	if s.Close {
		return c.Close()
	}
	fmt.Println("sent")
	_, err = io.Copy(io.Discard, os.Stdin) // ends if the test dies
	return err
}

func (s script) open() (stream, error) {
	if s.Role == dialler {
		return s.Stack.tryDial(context.Background(), serverAddress)
	}
	l, err := s.Stack.tryListen(serverAddress)
	if err != nil {
		return nil, err
	}
	fmt.Println("listening")
	return tryAccept(l)
}

type process struct {
	*exec.Cmd
	input  io.Writer
	output *bufio.Scanner
}

func start(t *testing.T, s script) *process {
	t.Helper()
	text, err := json.Marshal(s)
	require.NoError(t, err)
	cmd := testenv.Self(t.Context(), t)
	cmd.Env, cmd.Stderr = append(os.Environ(), scriptVariable+"="+string(text)), os.Stderr
	input, err := cmd.StdinPipe()
	require.NoError(t, err)
	output, err := cmd.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, cmd.Start())
	t.Cleanup(func() { _ = cmd.Wait() })
	return &process{cmd, input, bufio.NewScanner(output)}
}

// startConnected starts a process, and returns the other end of its connection.
func startConnected(t *testing.T, s script) (*process, stream) {
	t.Helper()
	if s.Role == dialler {
		l := s.Stack.listen(t, serverAddress)
		return start(t, s), accept(t, l)
	}
	p := start(t, s)
	p.expect(t, "listening")
	return p, s.Stack.dial(t, serverAddress)
}

func (p *process) expect(t *testing.T, line string) {
	t.Helper()
	require.True(t, p.output.Scan(), "the peer process ended before it said %q", line)
	require.Equal(t, line, p.output.Text())
}

// kill ends the process once it has sent what it had to.
func (p *process) kill(t *testing.T) {
	t.Helper()
	p.expect(t, "sent")
	require.NoError(t, p.Process.Kill())
	require.EqualError(t, p.Wait(), "signal: killed")
}

// crash kills an Abortive process in such a way that its peer hears nothing of it.
func (p *process) crash(t *testing.T) {
	t.Helper()
	firewall(t, arriving("tcp flags rst", "drop"))
	p.kill(t)
	firewall(t)
}
