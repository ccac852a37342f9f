package udpio

import (
	"net/netip"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/qclimb/qclimb/internal/test/netns"
	"github.com/qclimb/qclimb/internal/test/testenv"
)

func pathTo(remote, local string) Path {
	source, _ := netip.ParseAddr(local)
	return Path{Remote: netip.AddrPortFrom(netip.MustParseAddr(remote), 9), Local: source}
}

func TestRouteMTUIsThatOfTheListenersOwnRoute(t *testing.T) {
	testenv.NeedSocketOption(t, testenv.RouteMTU)
	if !testenv.InNamespace(t) {
		return
	}
	testenv.NeedIPv6(t)
	testenv.Batch(t, "ip", "link add v0 index 10 type veth peer name v1 index 11", "link set v0 up", "link set v1 up",
		"addr add 10.0.0.1/24 dev v0", "addr add 10.0.0.2/24 dev v0", "addr add fd00::1/64 dev v0 nodad",
		"route add 10.1.0.0/16 dev v0 mtu 1400", "route add fd01::/64 dev v0 mtu 1390",
		"route add 10.1.0.0/16 dev v1 mtu 1380 metric 9",
		"rule add fwmark 7 table 7", "route add 10.1.0.0/16 dev v0 mtu 1370 table 7",
		"rule add from 10.0.0.2 table 8", "route add 10.1.0.0/16 dev v0 mtu 1360 table 8")
	plain, far := listen(t, "udp", ":0", Options{}), pathTo("10.1.0.1", "")
	send(t, plain, Outgoing{Route: &Route{Path: far}, Data: pattern(1472)}) // a send is not held to the route's MTU

	assert.Equal(t, 1500, plain.RouteMTU(pathTo("10.0.0.9", "10.0.0.1")))
	assert.Equal(t, 1400, plain.RouteMTU(far))
	assert.Equal(t, 1400, listen(t, "udp", ":0", Options{Portable: true}).RouteMTU(far))
	assert.Equal(t, 1400, connect(t, far.Remote, Options{}).RouteMTU(Path{}))
	assert.Equal(t, 1390, plain.RouteMTU(pathTo("fd01::1", "fd00::1")))
	assert.Equal(t, 1380, listen(t, "udp", ":0", withOptions(map[optionName]int{{unix.SOL_SOCKET, unix.SO_BINDTOIFINDEX}: 11})).RouteMTU(far))
	marked := listen(t, "udp", ":0", withOptions(map[optionName]int{{unix.SOL_SOCKET, unix.SO_MARK}: 7}))
	assert.Equal(t, 1370, marked.RouteMTU(far))
	assert.Equal(t, 1370, marked.PathMTU(far.Remote))
	assert.Equal(t, 1360, plain.RouteMTU(pathTo("10.1.0.1", "10.0.0.2")))
	assert.Equal(t, 1360, listen(t, "udp", "10.0.0.2:0", Options{}).RouteMTU(far))
	assert.Zero(t, plain.RouteMTU(pathTo("10.2.0.1", "")), "there is no route")
	assert.Zero(t, plain.RouteMTU(Path{}))

	other, err := netns.New()
	require.NoError(t, err)
	defer func() { assert.NoError(t, other.Close()) }()
	testenv.BatchIn(t, other, "ip", "link set lo up")
	require.NoError(t, other.Do(func() error {
		assert.Zero(t, plain.RouteMTU(pathTo("127.0.0.1", "")), "this namespace's routes are not the listener's")
		return nil
	}))
}

func TestRouteCacheBoundsItsWorkAndExpires(t *testing.T) {
	var cache routeCache
	now, mtu, lookUps := time.Now(), 1400, 0
	lookUp := func(Path) int { lookUps++; return mtu }
	regular := pathTo("10.0.0.1", "")
	require.Equal(t, 1400, cache.get(now, regular, lookUp))
	mtu = 1300
	for i := range 100_000 {
		cache.get(now, Path{Remote: netip.AddrPortFrom(netip.AddrFrom4([4]byte{11, byte(i >> 16), byte(i >> 8), byte(i)}), 9)}, lookUp)
	}
	assert.Equal(t, routeCacheSize, lookUps)
	assert.Len(t, cache.mtus, routeCacheSize)
	assert.Zero(t, cache.get(now, pathTo("10.0.0.2", ""), lookUp))
	regular.Remote = netip.AddrPortFrom(regular.Remote.Addr(), 10)
	assert.Equal(t, 1400, cache.get(now, regular, lookUp), "a flood evicts nothing")
	assert.Equal(t, 1300, cache.get(now.Add(routeCacheLife), regular, lookUp))
}

func BenchmarkRouteMTU(b *testing.B) {
	s, path := listen(b, "udp", ":0", Options{}), pathTo("127.0.0.1", "127.0.0.1")
	for name, ask := range map[string]func(Path) int{"cached": s.RouteMTU, "asked": s.lookUpMTU} {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				ask(path)
			}
		})
	}
}
