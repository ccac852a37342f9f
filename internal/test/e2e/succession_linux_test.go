package e2e_test

import (
	"io"
	"net"
	"runtime"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/qclimb/qclimb"
	"github.com/qclimb/qclimb/internal/test/testenv"
)

func TestListenSucceedsAsTheLastOldConnectionEnds(t *testing.T) {
	l, err := qclimb.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	address := l.Addr().String()
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(16)) // so that the kernel stops threads in mid-step
	for i := range 2000 {
		client, err := qclimb.Dial("tcp", address)
		require.NoError(t, err)
		server, err := l.Accept()
		require.NoError(t, err)
		require.NoError(t, l.Close())
		done := make(chan struct{})
		go func() {
			defer close(done)
			_, _ = io.Copy(io.Discard, server)
			_ = server.Close()
		}()
		go func() { _ = client.(*qclimb.Conn).Abort() }()
		for until := time.Now().Add(time.Duration(i%100) * time.Microsecond); time.Now().Before(until); {
			runtime.Gosched()
		}
		l, err = qclimb.Listen("tcp", address)
		require.NoError(t, err, "round %d", i)
		<-done
	}
	require.NoError(t, l.Close())
}

func TestListenersWithManySocketsHandOverTheirPort(t *testing.T) {
	testenv.NeedSocketOption(t, testenv.Steering)
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(16)) // so that each has four
	for _, host := range []string{"127.0.0.1", ""} {
		for _, reuse := range [][3]bool{{}, {true, true, true}, {false, true, false}} {
			var pairs [][2]*qclimb.Conn
			port := "0"
			for _, reusePort := range reuse {
				config := qclimb.ListenConfig{ReusePort: reusePort}
				l, err := config.Listen(t.Context(), "tcp", host+":"+port)
				require.NoError(t, err)
				_, port, _ = net.SplitHostPort(l.Addr().String())
				_, err = qclimb.Listen("tcp", host+":"+port)
				require.ErrorIs(t, err, syscall.EADDRINUSE)
				if !reusePort {
					_, err = (&qclimb.ListenConfig{ReusePort: true}).Listen(t.Context(), "tcp", "127.0.0.1:"+port)
					require.ErrorIs(t, err, syscall.EADDRINUSE)
				}
				for range 8 {
					client, server := connect(t, qclimb.Config{}, l, "127.0.0.1:"+port)
					pairs = append(pairs, [2]*qclimb.Conn{client, server})
				}
				require.NoError(t, l.Close())
				for _, p := range pairs {
					transfer(t, p[0], p[1], 20_000)
					transfer(t, p[1], p[0], 20_000)
				}
			}
		}
	}
}
