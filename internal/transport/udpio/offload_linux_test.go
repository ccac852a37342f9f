package udpio

import (
	"bytes"
	"net/netip"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/qclimb/qclimb/internal/test/testenv"
)

func TestTrainCrossesWhole(t *testing.T) {
	const size = 65535 - 14 - 40 - 8 // with its Ethernet, IPv6 and UDP headers, the most that a device takes in one piece
	inEachFamily(t, func(t *testing.T, f family) {
		server, client := f.pair(t, Options{})
		features := server.Features()
		testenv.Need(t, features.GSO && features.GRO, "needs a kernel with UDP GSO and GRO")
		send(t, client, Outgoing{Route: &Route{}, Data: pattern(size), Segment: 1024, TOS: 0x82})
		require.NoError(t, server.Serve(handlerFunc(func(batch []Incoming) {
			server.Stop()
			assert.True(t, bytes.Equal(pattern(size), batch[0].Data), "got %d bytes", len(batch[0].Data))
			assert.Equal(t, 1024, batch[0].Segment)
			assert.EqualValues(t, 0x82, batch[0].TOS)
		})))
	})
}

func TestKernelRefusingGSO(t *testing.T) {
	server, client := ipv4.pair(t, Options{})
	got := record(t, server)
	setSocketOption(t, client, unix.SOL_SOCKET, unix.SO_NO_CHECK, 1) // GSO then fails with EINVAL
	train := Outgoing{Route: &Route{}, Data: pattern(3500), Segment: 1000, TOS: 0xba}
	send(t, client, text(train.Route, ""), train, train)
	got.expect(t, train, train)
	assert.True(t, train.Route.noGSO)
}

func TestGSOFailureAffectsOneRoute(t *testing.T) {
	for _, errno := range []syscall.Errno{unix.EIO, unix.EINVAL, unix.EMSGSIZE} {
		t.Run(unix.ErrnoName(errno), func(t *testing.T) {
			server, bad := ipv4.pair(t, Options{})
			good := connect(t, server.LocalAddr(), Options{})
			atBad, atGood := record(t, bad), record(t, good)
			toBad := Outgoing{Route: routeTo(bad.LocalAddr()), Data: pattern(2500), Segment: 1000, TOS: 0xa2}
			toGood := Outgoing{Route: routeTo(good.LocalAddr()), Data: pattern(2600), Segment: 1000, TOS: 0x22}
			failures := 0
			failSends(server, func(m *mmsghdr) syscall.Errno {
				if int(m.Iov.Len) != len(toBad.Data) {
					return 0
				}
				failures++
				return errno
			})
			send(t, server, toGood, toBad, toGood)
			assert.Positive(t, failures)
			failures = 0
			send(t, server, toBad)
			assert.Zero(t, failures, "GSO was tried again")
			atBad.expect(t, toBad, toBad)
			atGood.expect(t, toGood, toGood)
			assert.False(t, toGood.Route.noGSO)
		})
	}
}

func TestDatagramsAboveTheMTU(t *testing.T) {
	if !testenv.InNamespace(t) {
		return
	}
	testenv.SetLoopbackMTU(t, 1500)
	everywhere(t, func(t *testing.T, f family, o Options) {
		fits := 1500 - 28
		if f.host.Is6() {
			fits = 1500 - 48
		}
		server, client := f.pair(t, o)
		atServer, atClient := record(t, server), record(t, client)
		for from, got := range map[*Socket]*recorder{client: atServer, server: atClient} {
			route := routeTo(client.LocalAddr())
			largest := Outgoing{Route: route, Data: pattern(2 * fits), Segment: fits}
			withTail := Outgoing{Route: route, Data: pattern(3*(fits+1) + 10), Segment: fits + 1}
			rest, err := from.Send([]Outgoing{
				largest,
				{Route: route, Data: pattern(fits + 1)},
				withTail,
				{Route: route, Data: pattern(2 * 1600), Segment: 1600},
				largest,
			})
			require.ErrorIs(t, err, ErrTooBig)
			assert.Empty(t, rest)
			assert.False(t, route.noGSO)
			got.expect(t, largest, Outgoing{Data: withTail.Data[3*(fits+1):]}, largest)
			assert.Empty(t, got.reports)
		}
	})
}

func TestMTUFollowsTheInterface(t *testing.T) {
	testenv.NeedSocketOption(t, testenv.RouteMTU)
	if !testenv.InNamespace(t) {
		return
	}
	everywhere(t, func(t *testing.T, f family, o Options) {
		server, client := f.pair(t, o)
		for _, mtu := range []int{9000, 1400} {
			testenv.SetLoopbackMTU(t, mtu)
			assert.Equal(t, mtu, client.PathMTU(client.RemoteAddr()))
			assert.Equal(t, mtu, server.PathMTU(client.LocalAddr()))
		}
		assert.Zero(t, server.PathMTU(netip.AddrPort{}))
		assert.Zero(t, server.PathMTU(silentPeer), "there is no route")
	})
}
