package softswitch

import (
	"bytes"
	"context"
	"errors"
	"net"
	"net/netip"
	"os"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/qclimb/qclimb/internal/lab/fabric"
	"github.com/qclimb/qclimb/internal/transport/udpio"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const ect, ce = 0b10, 0b11

type received struct {
	from netip.AddrPort
	tos  uint8
	text string
}

// host is a socket outside the switch.
type host struct {
	t      *testing.T
	socket *udpio.Socket
	inbox  chan received
}

func newHost(t *testing.T, ip string) *host {
	socket, err := udpio.Listen(context.Background(), "udp", net.JoinHostPort(ip, "0"), socketOptions)
	if err != nil && ip == "::1" {
		t.Skip("no IPv6 loopback:", err)
	}
	require.NoError(t, err)
	h := &host{t, socket, make(chan received, 1000)}
	go func() { _ = socket.Serve(h) }()
	t.Cleanup(func() { _ = socket.Close() })
	return h
}

func (h *host) HandleBatch(trains []udpio.Incoming) {
	for _, train := range trains {
		for datagram := range slices.Chunk(train.Data, train.Segment) {
			h.inbox <- received{train.Path.Remote, train.TOS, string(datagram)}
		}
	}
}

func (*host) HandleReport(udpio.Report) {}

func (h *host) send(to netip.AddrPort, tos uint8, text string) { h.sendTrain(to, tos, text, 0) }

func (h *host) sendTrain(to netip.AddrPort, tos uint8, text string, segment int) {
	route := &udpio.Route{Path: udpio.Path{Remote: to}}
	rest, err := h.socket.Send([]udpio.Outgoing{{Route: route, Data: []byte(text), TOS: tos, Segment: segment}})
	for errors.Is(err, udpio.ErrFull) { // on a slow machine the portable path's time for a call runs out
		rest, err = h.socket.Send(rest)
	}
	require.NoError(h.t, err)
}

func (h *host) next() received {
	h.t.Helper()
	select {
	case r := <-h.inbox:
		return r
	case <-time.After(10 * time.Second):
		require.FailNow(h.t, "nothing arrived")
		return received{}
	}
}

type rig struct {
	*Switch
	client, server *host
	front          netip.AddrPort
}

func newRig(t *testing.T, ip string, config Config) rig {
	r := rig{client: newHost(t, ip), server: newHost(t, ip), Switch: New(config)}
	t.Cleanup(r.Close)
	front, err := r.Front(r.server.socket.LocalAddr().String())
	require.NoError(t, err)
	r.front = netip.MustParseAddrPort(front)
	return r
}

func requireTOS(t *testing.T) {
	carried, err := CarriesTOS()
	require.NoError(t, err)
	if !carried {
		t.Skip("this system's sockets do not carry the TOS byte")
	}
}

func TestRelaysBothWaysWithTOSAndHeaderSizes(t *testing.T) {
	requireTOS(t)
	for ip, overhead := range map[string]uint64{"127.0.0.1": 28, "::1": 48} {
		t.Run(ip, func(t *testing.T) {
			r := newRig(t, ip, Config{})
			r.client.send(r.front, 46<<2|ect, "ping")
			request := r.server.next()
			assert.Equal(t, received{request.from, 46<<2 | ect, "ping"}, request)
			r.server.send(request.from, 8<<2, "pong!")
			assert.Equal(t, received{r.front, 8 << 2, "pong!"}, r.client.next())
			assert.Equal(t, 4+overhead, r.Stats(ToServer).DeliveredBytes)
			assert.Equal(t, 5+overhead, r.Stats(ToClient).DeliveredBytes)
		})
	}
}

func TestEachClientHasItsOwnBackSocket(t *testing.T) {
	r := newRig(t, "127.0.0.1", Config{})
	other := newHost(t, "127.0.0.1")
	r.client.send(r.front, 0, "first")
	other.send(r.front, 0, "second")
	for range 2 {
		request := r.server.next()
		r.server.send(request.from, 0, request.text)
	}
	assert.Equal(t, "first", r.client.next().text)
	assert.Equal(t, "second", other.next().text)
}

func TestQueuesByDSCPAndMarks(t *testing.T) {
	requireTOS(t)
	// The first datagram holds the link for 0.4 s, while the others queue.
	r := newRig(t, "127.0.0.1", Config{ToServer: fabric.PortConfig{Rate: 20_000, MarkAbove: 1}})
	start := time.Now()
	r.client.send(r.front, ect, string(make([]byte, 1000-overheadV4)))
	r.client.send(r.front, ect, "low")
	r.client.send(r.front, 46<<2|ect, "high")
	first := r.server.next()
	assert.GreaterOrEqual(t, time.Since(start), 400*time.Millisecond)
	assert.Equal(t, received{first.from, 46<<2 | ce, "high"}, r.server.next())
	assert.Equal(t, received{first.from, ect, "low"}, r.server.next())
}

func TestTrainsKeepTheirDatagramsApart(t *testing.T) {
	r := newRig(t, "127.0.0.1", Config{})
	// Duplicates overfill the trains that leave, and follow short datagrams with more.
	r.SetFaults(ToServer, fabric.Faults{Duplicate: 1})
	var want []string
	for i, train := range []struct{ size, segment int }{{10, 4}, {8, 4}, {15, 5}, {64, 1}, {60000, 1200}} {
		text := bytes.Repeat([]byte{'a' + byte(i)}, train.size)
		r.client.sendTrain(r.front, 0, string(text), train.segment)
		for datagram := range slices.Chunk(text, train.segment) {
			want = append(want, string(datagram), string(datagram))
		}
	}
	for i, text := range want {
		require.Equal(t, text, r.server.next().text, "datagram %d", i)
	}
}

func TestFilterDropsEditsAndChangesFaults(t *testing.T) {
	r := newRig(t, "127.0.0.1", Config{})
	r.SetFilter(func(d *Datagram) bool {
		assert.Equal(t, ToServer, d.Direction)
		r.SetFaults(ToServer, fabric.Faults{Down: string(d.Bytes) == "down"})
		keep := string(d.Bytes) != "drop"
		d.Bytes = append(d.Bytes, '!')
		return keep
	})
	r.client.sendTrain(r.front, 0, "dropdownkeep", 4)
	assert.Equal(t, "keep!", r.server.next().text)
	assert.EqualValues(t, 1, r.Stats(ToServer).Filtered)
	assert.EqualValues(t, 1, r.Stats(ToServer).FaultDrops)

	r.SetFilter(nil)
	r.client.send(r.front, 0, "drop")
	assert.Equal(t, "drop", r.server.next().text)
}

func TestEarlierPacketResetsTheAlarm(t *testing.T) {
	r := newRig(t, "127.0.0.1", Config{ToServer: fabric.PortConfig{
		Delay: time.Millisecond, Faults: fabric.Faults{Reorder: 1, ReorderDelay: time.Hour},
	}})
	r.client.send(r.front, 0, "held")
	require.Eventually(t, func() bool { return r.Stats(ToServer).Reordered == 1 }, 10*time.Second, time.Millisecond)
	r.SetFaults(ToServer, fabric.Faults{})
	r.client.send(r.front, 0, "prompt")
	assert.Equal(t, "prompt", r.server.next().text)
}

func TestRebindChangesTheAddressThatServersSee(t *testing.T) {
	r := newRig(t, "127.0.0.1", Config{})
	r.client.send(r.front, 0, "before")
	before := r.server.next().from
	require.NoError(t, r.Rebind())
	r.client.send(r.front, 0, "after")
	after := r.server.next().from
	assert.NotEqual(t, before, after)
	r.server.send(after, 0, "reply")
	assert.Equal(t, received{r.front, 0, "reply"}, r.client.next())
}

func TestFrontRefusesWhatIsNotALoopbackAddress(t *testing.T) {
	s := New(Config{})
	defer s.Close()
	for _, server := range []string{"", "127.0.0.1", "0.0.0.0:1"} {
		_, err := s.Front(server)
		assert.ErrorContains(t, err, "not a loopback IP address and port")
	}
}

func TestCloseLeavesNoDescriptor(t *testing.T) {
	if runtime.GOOS != "linux" { // under Wine there is a /proc, which counts Wine's own descriptors too
		t.Skip("needs Linux's /proc")
	}
	descriptors := func() int {
		entries, err := os.ReadDir("/proc/self/fd")
		if err != nil {
			t.Skip("cannot count descriptors:", err)
		}
		return len(entries)
	}
	client, server := newHost(t, "127.0.0.1"), newHost(t, "127.0.0.1")
	before := descriptors()
	s := New(Config{})
	front, err := s.Front(server.socket.LocalAddr().String())
	require.NoError(t, err)
	client.send(netip.MustParseAddrPort(front), 0, "ping")
	server.next()
	require.NoError(t, s.Rebind())
	s.Close()
	assert.Equal(t, before, descriptors())

	_, err = s.Front(server.socket.LocalAddr().String())
	require.ErrorIs(t, err, net.ErrClosed)
	require.ErrorIs(t, s.Rebind(), net.ErrClosed)
}
