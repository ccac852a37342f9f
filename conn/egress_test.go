//go:build linux

package conn

import (
	"context"
	"io"
	"net"
	"os/exec"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qclimb/qclimb/congestion"
	"github.com/qclimb/qclimb/internal/testenv"
)

func smallSendBuffer(_, _ string, c syscall.RawConn) (err error) {
	_ = c.Control(func(fd uintptr) { err = syscall.SetsockoptInt(int(fd), syscall.SOL_SOCKET, syscall.SO_SNDBUF, 16<<10) })
	return err
}

// wideOpen leaves the socket as the only thing that holds a sender back.
type wideOpen struct{ congestion.Controller }

func (wideOpen) Window() int { return 1 << 30 }

// The host's own link is the bottleneck here: one first-in, first-out queue that knows nothing of DSCP.
// Were it shared evenly, the long flow would have sent as much as the short one when that ends.
func TestAHostServesItsOwnConnectionsInPriorityOrder(t *testing.T) {
	testenv.NeedProgram(t, "tc", "iproute2")
	for _, senders := range []string{"accepted", "dialled"} {
		t.Run(senders, func(t *testing.T) {
			if !testenv.InNamespace(t) {
				return
			}
			testenv.SetLoopbackMTU(t, 1500)
			shape := exec.Command("tc", "-batch", "-")
			shape.Stdin = strings.NewReader("qdisc add dev lo root handle 1: htb default 1\nclass add dev lo parent 1: classid 1:1 htb rate 50mbit quantum 1500\n")
			output, err := shape.CombinedOutput()
			require.NoError(t, err, string(output))

			config := Config{Congestion: func() congestion.Controller { return wideOpen{congestion.NewDCTCP()} }}
			l, err := (&ListenConfig{Config: config, Control: smallSendBuffer}).Listen(context.Background(), "udp", "127.0.0.1:0")
			require.NoError(t, err)
			defer l.Close()
			var running sync.WaitGroup
			defer running.Wait()
			start := func(size int) (from *Conn, to net.Conn) {
				dialled, err := (&Dialer{Config: config, Control: smallSendBuffer}).Dial("udp", l.Addr().String())
				require.NoError(t, err)
				accepted, err := l.Accept()
				require.NoError(t, err)
				if senders == "dialled" {
					dialled, accepted = accepted, dialled
				}
				running.Go(func() { _, _ = accepted.Write(make([]byte, size)) })
				return accepted.(*Conn), dialled
			}

			const short = 3 << 20
			long, longReader := start(64 << 20)
			defer long.discard()
			defer longReader.Close()
			_, err = io.CopyN(io.Discard, longReader, 300_000)
			require.NoError(t, err)
			before := long.Stats().BytesSent
			sender, reader := start(short)
			defer sender.discard()
			defer reader.Close()
			_, err = io.CopyN(io.Discard, reader, short)
			require.NoError(t, err)
			assert.Less(t, long.Stats().BytesSent-before, uint64(short/3))
		})
	}
}
