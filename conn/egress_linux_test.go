package conn

import (
	"context"
	"io"
	"net"
	"os"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qclimb/qclimb/congestion"
	"github.com/qclimb/qclimb/internal/test/testenv"
	"github.com/qclimb/qclimb/internal/transport/flow"
	"github.com/qclimb/qclimb/priority"
)

func smallSendBuffer(_, _ string, c syscall.RawConn) (err error) {
	_ = c.Control(func(fd uintptr) { err = syscall.SetsockoptInt(int(fd), syscall.SOL_SOCKET, syscall.SO_SNDBUF, 16<<10) })
	return err
}

// wideOpen leaves the socket as the only thing that holds a sender back.
type wideOpen struct{ congestion.Controller }

func (wideOpen) Window() int { return 1 << 30 }

var wideOpenConfig = Config{Congestion: func() congestion.Controller { return wideOpen{congestion.NewDCTCP()} }}

// The host's own link is the bottleneck here: one first-in, first-out queue that knows nothing of DSCP.
// Were it shared evenly, the long flow would have sent as much as the short one when that ends.
func TestAHostServesItsOwnConnectionsInPriorityOrder(t *testing.T) {
	testenv.NeedProgram(t, "tc", "iproute2")
	for _, senders := range []string{"accepted", "dialled", "NOS2"} {
		t.Run(senders, func(t *testing.T) {
			if !testenv.InNamespace(t) {
				return
			}
			testenv.SetLoopbackMTU(t, 1500)
			testenv.Batch(t, "tc", "qdisc add dev lo root handle 1: htb default 1", "class add dev lo parent 1: classid 1:1 htb rate 50mbit quantum 1500")
			config := wideOpenConfig
			if senders == "NOS2" {
				// Both flows share the lower of two switch queues, so only the host's own can tell them apart.
				config.Policy = priority.Policy{Thresholds: []int64{1000}, HostQueues: 8, IgnoreWriteLength: true, IgnorePredictions: true}
				teachHost(t, config.Policy, 100, 4<<20)
			}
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
			defer func() { _ = long.Abort() }()
			defer longReader.Close()
			_, err = io.CopyN(io.Discard, longReader, 4<<20)
			require.NoError(t, err)
			before := long.Stats().BytesSent
			sender, reader := start(short)
			defer func() { _ = sender.Abort() }()
			defer reader.Close()
			_, err = io.CopyN(io.Discard, reader, short)
			require.NoError(t, err)
			assert.Less(t, long.Stats().BytesSent-before, uint64(short*2/3))
		})
	}
}

// teachHost makes the process's past flows of these sizes, in equal numbers.
func teachHost(t *testing.T, policy priority.Policy, sizes ...int64) {
	rules, err := flow.NewRules(policy)
	require.NoError(t, err)
	tagger := flow.NewTagger(rules, nil, &flowSizes)
	for i := range 200 {
		tagger.Declare(0, false)
		tagger.Announce(0, sizes[i%len(sizes)], false)
	}
}

// slowTo shapes what goes to 127.0.0.2, and nothing else.
func slowTo(t *testing.T, rate string) {
	testenv.Batch(t, "tc", "qdisc add dev lo root handle 1: htb",
		"class add dev lo parent 1: classid 1:1 htb rate "+rate+" quantum 1500",
		"filter add dev lo parent 1: protocol ip u32 match ip dst 127.0.0.2 flowid 1:1")
}

func dialUnread(t *testing.T, address string) (client *Conn, server net.Conn) {
	l, err := new(ListenConfig).Listen(context.Background(), "udp", address)
	require.NoError(t, err)
	defer l.Close()
	dialled, err := (&Dialer{Config: wideOpenConfig, Control: smallSendBuffer}).Dial("udp", l.Addr().String())
	require.NoError(t, err)
	server, err = l.Accept()
	require.NoError(t, err)
	t.Cleanup(func() { _, _ = dialled.(*Conn).Abort(), server.(*Conn).Abort() })
	return dialled.(*Conn), server
}

func TestOneSlowDestinationHoldsBackNoOther(t *testing.T) {
	testenv.NeedProgram(t, "tc", "iproute2")
	if !testenv.InNamespace(t) {
		return
	}
	slowTo(t, "2mbit")
	slow, _ := dialUnread(t, "127.0.0.2:0")
	fast, reader := dialUnread(t, "127.0.0.1:0")
	const backlog, bulk = 4 << 20, 40 << 20 // the backlog takes 17 s, at a better level
	_, err := slow.Write(make([]byte, backlog))
	require.NoError(t, err)
	go func() { _, _ = fast.Write(make([]byte, bulk)) }()
	_, err = io.CopyN(io.Discard, reader, bulk)
	require.NoError(t, err)
	assert.Less(t, slow.Stats().BytesSent, uint64(backlog))
}

func TestAFullSocketDoesNotOutlastADeadline(t *testing.T) {
	testenv.NeedProgram(t, "tc", "iproute2")
	for name, portable := range map[string]string{"native": "", "portable": "1"} {
		t.Run(name, func(t *testing.T) {
			if !testenv.InNamespace(t) {
				return
			}
			t.Setenv("QCLIMB_PORTABLE", portable)
			c, _ := dialUnread(t, "127.0.0.2:0")
			slowTo(t, "8bit")
			require.NoError(t, c.SetDeadline(time.Now().Add(100*time.Millisecond)))
			_, err := c.Write(make([]byte, 8<<20))
			require.ErrorIs(t, err, os.ErrDeadlineExceeded)
		})
	}
}
