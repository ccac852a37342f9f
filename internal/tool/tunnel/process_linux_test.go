package tunnel

import (
	"bufio"
	"context"
	"fmt"
	"log/slog"
	"os"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/qclimb/qclimb/internal/test/testenv"
)

func init() {
	runTunnelProcess = func(url string) error {
		to, err := ParseEndpoint(url)
		if err != nil {
			return err
		}
		ctx, cancel := context.WithTimeout(context.Background(), 2*patience)
		defer cancel()
		t, err := Listen(ctx, Config{Listen: loopback(TCP), To: to, Logger: slog.Default()})
		if err != nil {
			return err
		}
		fmt.Println(t.Endpoint())
		return t.Serve(ctx)
	}
}

func startProcess(t *testing.T, to Endpoint) (*os.Process, Endpoint, *journal) {
	cmd, log := testenv.Self(t.Context(), t), new(journal)
	cmd.Env, cmd.Stderr = append(os.Environ(), targetVariable+"="+to.String()), log
	stdout, err := cmd.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, cmd.Start())
	t.Cleanup(func() { _ = cmd.Wait() })
	line, err := bufio.NewReader(stdout).ReadString('\n')
	require.NoError(t, err, log)
	listening, err := ParseEndpoint(line)
	require.NoError(t, err)
	return cmd.Process, listening, log
}

func TestAKilledTunnelGivesNoCleanEnd(t *testing.T) {
	target, to := listenTCP(t, 0)
	process, listening, _ := startProcess(t, to)
	client, server := dial(t, listening), accept(t, target)
	pass(t, client, server, "half a request")
	pass(t, server, client, "half a reply")
	require.NoError(t, process.Kill())
	readUntilBroken(t, client)
	readUntilBroken(t, server)
}

func TestRunningOutOfDescriptors(t *testing.T) {
	target, to := listenTCP(t, 0)
	far := start(t, Config{Listen: loopback(Qclimb), To: to})
	process, listening, log := startProcess(t, far.Endpoint())
	early, earlyServer := dial(t, listening), accept(t, target)
	pass(t, early, earlyServer, "before")

	var usual unix.Rlimit
	require.NoError(t, unix.Prlimit(process.Pid, unix.RLIMIT_NOFILE, nil, &usual))
	require.NoError(t, unix.Prlimit(process.Pid, unix.RLIMIT_NOFILE, &unix.Rlimit{Cur: 3, Max: usual.Max}, nil))
	late := dial(t, listening)
	log.await(t, "too many open files")
	pass(t, earlyServer, early, "meanwhile")

	require.NoError(t, unix.Prlimit(process.Pid, unix.RLIMIT_NOFILE, &usual, nil))
	pass(t, late, accept(t, target), "it waited in the backlog")
}
