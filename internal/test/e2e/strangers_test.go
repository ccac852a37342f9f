package e2e_test

import (
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"runtime"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qclimb/qclimb"
	"github.com/qclimb/qclimb/internal/lab/softswitch"
	"github.com/qclimb/qclimb/internal/transport/protocol/host"
	"github.com/qclimb/qclimb/internal/transport/udpio"
	"github.com/qclimb/qclimb/internal/transport/wire"
)

// stranger speaks the wire format by hand, to a listener of the test's own.
type stranger struct {
	t *testing.T
	net.Conn
}

func newStranger(t *testing.T, address net.Addr) stranger {
	c, err := net.Dial("udp", address.String())
	require.NoError(t, err)
	require.NoError(t, c.SetDeadline(time.Now().Add(patience)))
	t.Cleanup(func() { _ = c.Close() })
	return stranger{t, c}
}

func (s stranger) send(p wire.Packet) (size int) {
	size, err := s.Write(p.Append(nil))
	require.NoError(s.t, err)
	return size
}

func (s stranger) receive() (p wire.Packet, size int) {
	b := make([]byte, 9000)
	size, err := s.Read(b)
	require.NoError(s.t, err)
	require.NoError(s.t, p.Parse(b[:size]))
	return p, size
}

func hello(nonce uint64) wire.Packet {
	return wire.Packet{Kind: wire.Hello, ID: nonce, Payload: make([]byte, wire.HelloSize-wire.HeaderSize)}
}

// drain returns all that the listener has answered so far, by waiting for the answer to one more Hello on each of its sockets.
func (s stranger) drain() (answers []wire.Packet, bytes int) {
	const marker = 0xfeed
	left := udpio.Readers(host.MaxShards)
	for socket := range uint64(left) {
		s.send(hello(marker<<16 | socket<<8))
	}
	for left > 0 {
		if p, size := s.receive(); p.Kind == wire.Welcome && p.ID>>16 == marker {
			left--
		} else {
			answers, bytes = append(answers, p), bytes+size
		}
	}
	return answers, bytes
}

// firstPacket gets an ID, and returns the packet that would open its connection.
func (s stranger) firstPacket() wire.Packet {
	s.send(hello(1))
	welcome, _ := s.receive()
	p := wire.Packet{Kind: wire.Probe, ID: welcome.Token}
	p.SetOpening(wire.Opening{Nonce: 1, Window: 1 << 20, MaxDatagram: 1472})
	return p
}

func stats(l net.Listener) qclimb.ListenerStats { return l.(*qclimb.Listener).Stats() }

func heapInUse() int64 {
	runtime.GC()
	runtime.GC() // the second empties the pools
	var m runtime.MemStats
	runtime.ReadMemStats(&m)
	return int64(m.HeapAlloc)
}

func TestStrayDatagramsAreCountedAndAmplifyNothing(t *testing.T) {
	l := listen(t, qclimb.Config{}, "127.0.0.1:0")
	client, server := connect(t, qclimb.Config{}, l, l.Addr().String())
	s := newStranger(t, l.Addr())
	source := rand.NewChaCha8([32]byte{})
	random := rand.New(source)
	const count = 2000
	for range count {
		datagram := make([]byte, 1+random.IntN(wire.HelloSize-1))
		_, _ = source.Read(datagram)
		if len(datagram) > 2 && random.IntN(4) > 0 {
			copy(datagram, []byte{wire.Version, byte(random.IntN(10)), byte(random.IntN(2) * random.IntN(256))})
		}
		_, err := s.Write(datagram)
		require.NoError(t, err)
		_, answered := s.drain()
		require.LessOrEqual(t, answered, len(datagram))
	}
	assert.EqualValues(t, count, stats(l).PacketsDropped)
	assert.Equal(t, 1, stats(l).ConnsOpen)
	transfer(t, client, server, 100_000)
}

func TestAnUnansweredHandshakeCostsNoMemoryAndAmplifiesNothing(t *testing.T) {
	l := listen(t, qclimb.Config{}, "127.0.0.1:0")
	s := newStranger(t, l.Addr())
	before := heapInUse()
	const count = 50_000
	for nonce := range uint64(count) {
		sent := s.send(hello(nonce))
		welcome, size := s.receive()
		if welcome.Kind != wire.Welcome || size > sent {
			require.Failf(t, "wrong answer", "kind %d, %d bytes for %d", welcome.Kind, size, sent)
		}
	}
	assert.Less(t, heapInUse()-before, int64(7*count), "not even an ID for each")
	assert.Zero(t, stats(l).ConnsAdmitted)
}

func TestAnIDIsGoodOnlyFromTheAddressThatAskedForIt(t *testing.T) {
	l := listen(t, qclimb.Config{}, "127.0.0.1:0")
	asker, other := newStranger(t, l.Addr()), newStranger(t, l.Addr())
	first := asker.firstPacket()
	other.send(first)
	answer, _ := other.receive()
	assert.Equal(t, wire.Reset, answer.Kind)
	assert.Zero(t, stats(l).ConnsAdmitted)

	asker.send(first)
	answer, _ = asker.receive()
	assert.Equal(t, wire.PureAck, answer.Kind)
	assert.EqualValues(t, 1, stats(l).ConnsAdmitted)
}

// The switch's filter forges with the right addresses, ports and offsets: all that someone off the path could guess.
func TestWithoutTheIDNobodyInjectsOrResets(t *testing.T) {
	s, client, server := switched(t, softswitch.Config{}, qclimb.Config{})
	var seen, forged atomic.Uint64
	s.SetFilter(func(d *softswitch.Datagram) bool {
		var p wire.Packet
		if n := seen.Add(1); n%8 == 0 && p.Parse(d.Bytes) == nil {
			p.ID ^= 1 << (n / 8 % 64)
			clear(p.Payload)
			if n%16 == 0 {
				p = wire.Packet{Kind: wire.Reset, Flags: p.Flags & wire.FromListener, ID: p.ID}
			}
			d.Bytes = p.Append(d.Bytes[:0])
			forged.Add(1)
		}
		return true
	})
	transfer(t, client, server, 1<<20)
	transfer(t, server, client, 1<<20)
	assert.Greater(t, forged.Load(), uint64(128))
	assert.Positive(t, client.Stats().PacketsRefused)
}

func TestAnAddressThatHasNotAnsweredGetsNoMoreThanItSent(t *testing.T) {
	l := listen(t, qclimb.Config{PeerTimeout: time.Second}, "127.0.0.1:0")
	peer, victim := newStranger(t, l.Addr()), newStranger(t, l.Addr())
	first := peer.firstPacket()
	peer.send(first)
	server, err := l.Accept()
	require.NoError(t, err)
	defer server.Close()
	_, err = server.Write(make([]byte, 100_000))
	require.NoError(t, err)

	sent := 0
	for number := range uint32(50) {
		sent += victim.send(wire.Packet{Kind: wire.Probe, ID: first.ID, Number: number + 1})
	}
	sent += victim.send(wire.Packet{Kind: wire.Response, ID: first.ID, Token: 1})
	answers, bytes := victim.drain()
	assert.LessOrEqual(t, bytes, sent)
	require.NotEmpty(t, answers)
	assert.Equal(t, peer.LocalAddr().String(), server.RemoteAddr().String())

	victim.send(wire.Packet{Kind: wire.Response, ID: first.ID, Token: answers[0].Token})
	victim.drain()
	assert.Equal(t, victim.LocalAddr().String(), server.RemoteAddr().String())
	victim.send(wire.Packet{Kind: wire.Reset, ID: first.ID})
}

func TestAPeerThatLiesGetsNowhere(t *testing.T) {
	const window = 1 << 20
	l := listen(t, qclimb.Config{ReceiveBuffer: window}, "127.0.0.1:0")
	peer := newStranger(t, l.Addr())
	first := peer.firstPacket()
	peer.send(first)
	accepted, err := l.Accept()
	require.NoError(t, err)
	server := accepted.(*qclimb.Conn)
	defer accepted.Close()
	defer peer.send(wire.Packet{Kind: wire.Reset, ID: first.ID})
	number := uint32(0)
	data := func(offset int64, payload string) {
		number++
		peer.send(wire.Packet{Kind: wire.Data, ID: first.ID, Number: number, Offset: offset, Payload: []byte(payload)})
	}
	_, err = server.Write([]byte("12345"))
	require.NoError(t, err)

	peer.send(wire.Packet{Kind: wire.PureAck, Flags: wire.HasAck, ID: first.ID, Ack: wire.Ack{Serial: 1, Cumulative: 6, Limit: window}})
	data(window, "x")
	data(wire.MaxOffset-1, "x")
	peer.drain()
	assert.EqualValues(t, 3, server.Stats().PacketsRefused)
	assert.Zero(t, server.Stats().BytesAcked)
	assert.Zero(t, stats(l).BufferedBytes)

	const pieces = 5000
	for i := range int64(pieces) {
		if data(10+2*i, "x"); i%50 == 49 {
			peer.drain()
		}
	}
	assert.Greater(t, server.Stats().PacketsRefused, uint64(pieces-300))
	data(0, "hello")
	got := make([]byte, 100)
	n, err := server.Read(got)
	require.NoError(t, err)
	assert.Equal(t, "hello", string(got[:n]))
}

func listenWith(t *testing.T, config qclimb.ListenConfig) net.Listener {
	l, err := config.Listen(context.Background(), "udp", "127.0.0.1:0")
	require.NoError(t, err)
	t.Cleanup(func() { _ = l.Close() })
	return l
}

func TestDialsWaitWhileTheBacklogIsFull(t *testing.T) {
	l := listenWith(t, qclimb.ListenConfig{Backlog: 2})
	for range 2 {
		c, err := qclimb.Dial("udp", l.Addr().String())
		require.NoError(t, err)
		defer c.Close()
	}
	require.Eventually(t, func() bool { return stats(l).ConnsWaiting == 2 }, patience, time.Millisecond)
	_, err := (&qclimb.Dialer{Timeout: 50 * time.Millisecond}).Dial("udp", l.Addr().String())
	require.ErrorIs(t, err, context.DeadlineExceeded)

	wait := background(t, func() error {
		c, err := qclimb.Dial("udp", l.Addr().String())
		if err != nil {
			return err
		}
		return c.Close()
	})
	c, err := l.Accept()
	require.NoError(t, err)
	defer c.Close()
	wait()
}

func TestDialsBeyondMaxConnsAreRefused(t *testing.T) {
	l := listenWith(t, qclimb.ListenConfig{MaxConns: 1})
	client, _ := connect(t, qclimb.Config{}, l, l.Addr().String())
	_, err := qclimb.Dial("udp", l.Addr().String())
	require.ErrorContains(t, err, "refused")
	assert.Positive(t, stats(l).DialsRefused)

	require.NoError(t, client.Close())
	require.Eventually(t, func() bool { return stats(l).ConnsOpen == 0 }, patience, time.Millisecond)
	connect(t, qclimb.Config{}, l, l.Addr().String())
}

func TestStalledReadersStayUnderTheMemoryCap(t *testing.T) {
	const conns, limit, size = 50, 4 << 20, 640 << 10 // 32 MB are on offer
	l := listenWith(t, qclimb.ListenConfig{MaxBufferedBytes: limit})
	sent := randomBytes(size)
	before := heapInUse()
	var clients, servers []*qclimb.Conn
	for range conns {
		client, server := connect(t, qclimb.Config{SendBuffer: 64 << 10}, l, l.Addr().String())
		clients, servers = append(clients, client), append(servers, server)
	}
	var waits []func()
	for _, client := range clients {
		waits = append(waits, background(t, func() error {
			_, err := client.Write(sent)
			return errors.Join(err, client.CloseWrite())
		}))
	}
	require.Eventually(t, func() bool { return stats(l).BufferedBytes >= limit/3 }, patience, time.Millisecond)
	bystander, served := connect(t, qclimb.Config{}, l, l.Addr().String())
	transfer(t, bystander, served, size)
	transfer(t, served, bystander, size)
	assert.Less(t, stats(l).BufferedBytes, int64(limit))
	assert.Less(t, heapInUse()-before, int64(limit+conns*(200<<10)+2*size))

	for i, server := range servers {
		got, err := io.ReadAll(server)
		require.NoError(t, err)
		requireSame(t, sent, got)
		waits[i]()
	}
	require.Eventually(t, func() bool { return stats(l).BufferedBytes == 0 }, patience, time.Millisecond)
}
