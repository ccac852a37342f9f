package e2e_test

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qclimb/qclimb"
	"github.com/qclimb/qclimb/congestion"
	"github.com/qclimb/qclimb/internal/lab/fabric"
	"github.com/qclimb/qclimb/internal/lab/softswitch"
	"github.com/qclimb/qclimb/internal/test/testenv"
	"github.com/qclimb/qclimb/internal/transport/wire"
	"github.com/qclimb/qclimb/priority"
)

func TestNetworkNamesAndAddresses(t *testing.T) {
	for network, addressType := range map[string]net.Addr{"udp": new(net.UDPAddr), "udp4": new(net.UDPAddr), "tcp": new(net.TCPAddr), "tcp4": new(net.TCPAddr)} {
		l, err := qclimb.Listen(network, ":0")
		require.NoError(t, err)
		assert.IsType(t, addressType, l.Addr())
		_, port, _ := net.SplitHostPort(l.Addr().String())
		for _, address := range []string{l.Addr().String(), ":" + port, "localhost:" + port} {
			c, err := qclimb.Dial(network, address)
			require.NoError(t, err, address)
			assert.IsType(t, addressType, c.RemoteAddr())
			require.NoError(t, c.Close())
		}
		require.NoError(t, l.Close())
	}
}

func TestANamesOtherAddressesAreTried(t *testing.T) {
	l := listen(t, qclimb.Config{}, "127.0.0.1:0")
	client, server := connect(t, qclimb.Config{}, l, "[::]:"+strconv.Itoa(l.Addr().(*net.UDPAddr).Port)) // ::1 comes first
	transfer(t, client, server, 10)
}

func TestBadArgumentsNameTheCause(t *testing.T) {
	for _, c := range []struct {
		cause, network, address string
		config                  qclimb.Config
	}{
		{"unknown network unix", "unix", "127.0.0.1:1", qclimb.Config{}},
		{"missing port", "udp", "127.0.0.1", qclimb.Config{}},
		{"invalid port", "udp", "127.0.0.1:70000", qclimb.Config{}},
		{"no suitable address", "udp6", "127.0.0.1:1", qclimb.Config{}},
		{"Spin is 1s, but must be from 0s to 1ms", "udp", "127.0.0.1:1", qclimb.Config{Spin: time.Second}},
		{"MTU is 100, but must be from 576 to 9000", "udp", "127.0.0.1:1", qclimb.Config{MTU: 100}},
		{"SendBuffer is -1", "udp", "127.0.0.1:1", qclimb.Config{SendBuffer: -1}},
		{"PeerTimeout is 30ns", "udp", "127.0.0.1:1", qclimb.Config{PeerTimeout: 30}},
		{"9 queues", "udp", "127.0.0.1:1", qclimb.Config{Policy: priority.Policy{Queues: 9}}},
	} {
		conn, dialErr := (&qclimb.Dialer{Config: c.config}).Dial(c.network, c.address)
		l, listenErr := (&qclimb.ListenConfig{Config: c.config}).Listen(context.Background(), c.network, c.address)
		assert.Equal(t, net.Conn(nil), conn)
		assert.Equal(t, net.Listener(nil), l)
		for _, err := range []error{dialErr, listenErr} {
			require.ErrorContains(t, err, c.cause)
			require.ErrorAs(t, err, new(*net.OpError))
		}
	}
}

// levelsOf returns the level at which each data packet was first sent.
func levelsOf(t *testing.T, size int, write func(c *qclimb.Conn, data []byte) error) (levels []uint8) {
	return levelsWith(t, qclimb.Config{}, size, write)
}

func levelsWith(t *testing.T, config qclimb.Config, size int, write func(c *qclimb.Conn, data []byte) error) (levels []uint8) {
	s, client, server := switched(t, softswitch.Config{}, config)
	var mu sync.Mutex
	highest := int64(-1)
	s.SetFilter(func(d *softswitch.Datagram) bool {
		mu.Lock()
		defer mu.Unlock()
		var p wire.Packet
		if p.Parse(d.Bytes) == nil && p.Kind == wire.Data && len(p.Payload) > 0 && p.Offset > highest {
			levels, highest = append(levels, p.Level), p.Offset
		}
		return true
	})
	sent, got := randomBytes(size), make([]byte, size)
	wait := background(t, func() error { return write(client, sent) })
	_, err := io.ReadFull(server, got)
	require.NoError(t, err)
	wait()
	requireSame(t, sent, got)
	mu.Lock()
	defer mu.Unlock()
	return slices.Clone(levels)
}

func TestEveryWayToTellAFlowsSize(t *testing.T) {
	const size = 1 << 20
	inPieces := func(c *qclimb.Conn, data []byte) error {
		_, err := io.CopyBuffer(struct{ io.Writer }{c}, struct{ io.Reader }{bytes.NewReader(data)}, make([]byte, 4000))
		return err
	}
	readFrom := func(c *qclimb.Conn, r io.Reader) error { _, err := c.ReadFrom(r); return err }
	for name, write := range map[string]func(*qclimb.Conn, []byte) error{
		"Write":     func(c *qclimb.Conn, data []byte) error { _, err := c.Write(data); return err },
		"BeginFlow": func(c *qclimb.Conn, data []byte) error { return errors.Join(c.BeginFlow(size), inPieces(c, data)) },
		"BeginFlowAtLeast": func(c *qclimb.Conn, data []byte) error {
			return errors.Join(c.BeginFlowAtLeast(size), inPieces(c, data))
		},
		"Len": func(c *qclimb.Conn, data []byte) error { return readFrom(c, bytes.NewReader(data)) },
		"LimitedReader": func(c *qclimb.Conn, data []byte) error {
			return readFrom(c, io.LimitReader(bytes.NewReader(append(data, data...)), size))
		},
		"file": func(c *qclimb.Conn, data []byte) error {
			path := filepath.Join(t.TempDir(), "data")
			err := os.WriteFile(path, data, 0o600)
			file, openErr := os.Open(path)
			if err = errors.Join(err, openErr); err == nil {
				_, err = io.Copy(c, file)
			}
			return errors.Join(err, file.Close())
		},
	} {
		t.Run(name, func(t *testing.T) {
			levels := levelsOf(t, size, write)
			require.NotEmpty(t, levels)
			assert.EqualValues(t, 4, levels[0], "it starts in the queue for its size")
			assert.EqualValues(t, 0, levels[len(levels)-1], "and climbs to the top")
		})
	}
}

func TestALimitIsNotTakenForASize(t *testing.T) {
	assert.Equal(t, []uint8{0}, levelsOf(t, 5, func(c *qclimb.Conn, data []byte) error {
		_, err := c.ReadFrom(io.LimitReader(io.MultiReader(bytes.NewReader(data)), 1<<30))
		return err
	}))
}

func TestWaitAcked(t *testing.T) {
	s, client, server := switched(t, softswitch.Config{}, qclimb.Config{})
	s.SetFaults(softswitch.ToServer, fabric.Faults{Down: true})
	_, err := client.Write([]byte("hello"))
	require.NoError(t, err)
	ctx, cancel := context.WithTimeout(context.Background(), 20*time.Millisecond)
	defer cancel()
	require.ErrorIs(t, client.WaitAcked(ctx), context.DeadlineExceeded)

	s.SetFaults(softswitch.ToServer, fabric.Faults{})
	require.NoError(t, client.WaitAcked(context.Background()))
	assert.EqualValues(t, 5, client.Stats().BytesAcked)
	assert.Zero(t, server.Stats().BytesReceived, "it does not wait for the application")
}

// markCounter is a user's controller.
type markCounter struct {
	congestion.Controller
	marked *atomic.Int64
}

func (m markCounter) OnAck(ack congestion.Ack) {
	m.marked.Add(int64(ack.Marked))
	m.Controller.OnAck(ack)
}

func TestRealECNMarksReachTheUsersController(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("the switch cannot mark: Windows sends no \"congestion experienced\"")
	}
	onBothPaths(t, func(t *testing.T) {
		var marked atomic.Int64
		config := qclimb.Config{Congestion: func() congestion.Controller { return markCounter{congestion.NewDCTCP(), &marked} }}
		s, client, server := switched(t, softswitch.Config{ToServer: fabric.PortConfig{Rate: 50e6, MarkAbove: 5000}}, config)
		transfer(t, client, server, 500_000)
		require.NoError(t, client.WaitAcked(context.Background()))
		assert.Positive(t, s.Stats(softswitch.ToServer).Marked)
		assert.Positive(t, marked.Load())
		assert.GreaterOrEqual(t, client.Stats().BytesMarked, uint64(marked.Load()))
	})
}

func TestTheLibraryLinksOnlyTheStandardLibraryAndXSys(t *testing.T) {
	testenv.NeedProgram(t, "go", "golang")
	modules, err := exec.Command("go", "list", "-deps", "-f", "{{with .Module}}{{.Path}}{{end}}", "github.com/qclimb/qclimb").Output()
	require.NoError(t, err)
	assert.Subset(t, []string{"github.com/qclimb/qclimb", "golang.org/x/sys", "golang.org/x/net"}, strings.Fields(string(modules)))
}

func TestAClosedListenersPortIsFreeAtOnce(t *testing.T) {
	for range 200 {
		l, err := qclimb.Listen("udp", "127.0.0.1:0")
		require.NoError(t, err)
		c, err := qclimb.Dial("udp", l.Addr().String()) // never accepted, and perhaps still being answered
		require.NoError(t, err)
		require.NoError(t, l.Close())
		again, err := net.ListenPacket("udp", l.Addr().String())
		require.NoError(t, err)
		require.NoError(t, errors.Join(again.Close(), c.Close()))
	}
}
