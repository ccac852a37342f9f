package udpio

import (
	"errors"
	"net"
	"net/netip"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/qclimb/qclimb/internal/test/netns"
	"github.com/qclimb/qclimb/internal/test/testenv"
)

func spareOf(t *testing.T, listener *Socket, to netip.Addr) *Socket {
	t.Helper()
	spare, err := listener.Spare(to)
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, spare.Close()) })
	return spare
}

func socketOption(t *testing.T, s *Socket, level, name int) (value int) {
	t.Helper()
	require.NoError(t, s.Control(func(fd uintptr) { value = option(fd, level, name) }))
	return value
}

func withOptions(values map[optionName]int) Options {
	return Options{Control: func(_, _ string, c syscall.RawConn) error {
		return c.Control(func(fd uintptr) {
			for o, value := range values {
				setOption(fd, o.level, o.name, value)
			}
		})
	}}
}

func TestSpareSendsAsItsListenerAndReceivesNothing(t *testing.T) {
	if !testenv.InNamespace(t) {
		return
	}
	testenv.NeedIPv6(t)
	testenv.Batch(t, "ip", "addr add fd00::2/128 dev lo nodad", "addr add fe80::2/64 dev lo nodad")
	for _, c := range []struct{ network, listen, dialled, from string }{
		{"udp4", "127.0.0.2:0", "127.0.0.2", "127.0.0.1"},
		{"udp4", ":0", "127.0.0.2", "127.0.0.1"},
		{"udp", ":0", "127.0.0.2", "127.0.0.1"},
		{"udp", ":0", "fd00::2", "::1"},
		{"udp6", ":0", "fd00::2", "::1"},
		{"udp6", "[fd00::2]:0", "fd00::2", "::1"},
		{"udp6", "[fe80::2%lo]:0", "fe80::2%lo", "fe80::2%lo"},
	} {
		t.Run(c.network+" "+c.listen+" "+c.dialled, func(t *testing.T) {
			server, from := listen(t, c.network, c.listen, Options{}), netip.MustParseAddr(c.from)
			if from.Zone() != "" { // which ties the listener to its device
				testenv.NeedSocketOption(t, testenv.BindToIndex)
			}
			spareOf(t, server, from)
			spare := spareOf(t, server, from)
			client, err := Dial(t.Context(), netip.AddrPortFrom(from, 0), netip.AddrPortFrom(netip.MustParseAddr(c.dialled), server.LocalAddr().Port()), Options{})
			require.NoError(t, err)
			atServer, atClient := record(t, server), record(t, client)

			send(t, client, text(new(Route), "hello"))
			route := &Route{Path: await(t, atServer.datagrams).Path}
			train := Outgoing{Route: route, Data: pattern(3500), Segment: 1000, TOS: 0x22}
			send(t, spare, train)
			atClient.expect(t, train) // a connected socket takes no other source

			require.NoError(t, client.Close())
			send(t, spare, text(route, "anyone?"))
			assert.Equal(t, Refused, await(t, atServer.reports).Kind)
			assert.Zero(t, socketOption(t, spare, unix.SOL_SOCKET, unix.SO_ERROR))

			assert.Zero(t, socketOption(t, server, unix.SOL_SOCKET, unix.SO_REUSEADDR))
			require.NoError(t, spare.Close())
			_, err = spare.Send([]Outgoing{train})
			require.ErrorIs(t, err, net.ErrClosed)
			assert.False(t, spare.WaitWritable(patience))
		})
	}
}

func TestSpareTakesTheChargeForASilentNeighbour(t *testing.T) {
	if !testenv.InNamespace(t) {
		return
	}
	testenv.Batch(t, "ip", "link add v0 type veth peer name v1", "addr add 10.0.0.1/24 dev v0", "link set v0 up", "link set v1 up",
		"ntable change name arp_cache dev v0 retrans 60000")
	server := listen(t, "udp", ":0", Options{SendBuffer: 16 << 10})
	silent, client := netip.MustParseAddrPort("10.0.0.2:9"), listen(t, "udp4", "127.0.0.1:0", Options{})
	fill := func(s *Socket) {
		_, err := s.Send([]Outgoing{{Route: routeTo(silent), Data: pattern(100_000), Segment: 1000}})
		require.ErrorIs(t, err, ErrFull)
		require.False(t, s.SendBlocks())
		require.False(t, s.WaitWritable(0))
	}
	healthy := text(routeTo(client.LocalAddr()), "still here")

	fill(spareOf(t, server, silent.Addr()))
	send(t, server, healthy)
	record(t, client).expect(t, healthy)

	fill(server)
	_, err := server.Send([]Outgoing{healthy})
	require.ErrorIs(t, err, ErrFull, "without a spare, one peer blocks all")
	assert.True(t, spareOf(t, server, loopback4).WaitWritable(0))
}

func TestSpareCopiesItsListenersOptions(t *testing.T) {
	testenv.NeedSocketOption(t, testenv.BindToIndex)
	if !testenv.InNamespace(t) {
		return
	}
	values := map[optionName]int{
		{unix.SOL_SOCKET, unix.SO_MARK}: 7, {unix.SOL_SOCKET, unix.SO_PRIORITY}: 5, {unix.SOL_SOCKET, unix.SO_BINDTOIFINDEX}: 1,
		{unix.SOL_SOCKET, unix.SO_REUSEPORT}: 1, {unix.IPPROTO_IP, unix.IP_TTL}: 255, {unix.IPPROTO_IP, unix.IP_MTU_DISCOVER}: unix.IP_PMTUDISC_PROBE,
	}
	o := withOptions(values)
	o.SendBuffer = 50_000
	server := listen(t, "udp", ":0", o)
	spare := spareOf(t, server, loopback4)
	for o, want := range values {
		assert.Equal(t, want, socketOption(t, spare, o.level, o.name), o)
	}
	assert.Equal(t, server.Features().SendBuffer, spare.Features().SendBuffer)
}

func TestSpareFailsCleanly(t *testing.T) {
	if !testenv.InNamespace(t) {
		return
	}
	server, client := ipv4.pair(t, Options{})
	_, err := client.Spare(loopback4)
	require.ErrorIs(t, err, errors.ErrUnsupported)
	_, err = listen(t, "udp", ":0", Options{Portable: true}).Spare(loopback4)
	require.ErrorIs(t, err, errors.ErrUnsupported)
	_, err = server.Spare(netip.IPv6Loopback())
	require.ErrorIs(t, err, unix.EAFNOSUPPORT)

	other, err := netns.New()
	require.NoError(t, err)
	defer func() { assert.NoError(t, other.Close()) }()
	assert.True(t, server.holdsPortHere())
	require.ErrorIs(t, other.Do(func() error {
		assert.False(t, server.holdsPortHere())
		_, err := server.Spare(loopback4)
		return err
	}), errOtherNamespace)

	require.NoError(t, server.Close())
	_, err = server.Spare(loopback4)
	require.ErrorIs(t, err, net.ErrClosed)
}
