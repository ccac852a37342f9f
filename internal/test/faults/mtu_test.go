//go:build linux

package faults

import (
	"fmt"
	"net"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/qclimb/qclimb"
	"github.com/qclimb/qclimb/internal/test/testenv"
)

const (
	jumboMTU = 9000
	// narrowMTU is no round figure, so only ICMP, the route or a search can find it.
	narrowMTU = 1357
	// searchStep is how far below the path's MTU a search may stop.
	searchStep = 16
)

var tooBig = map[ipFamily]string{ipv4: "icmp type destination-unreachable icmp code frag-needed", ipv6: "icmpv6 type packet-too-big"}

// A jumboPath is a transfer through a router, on links that carry jumbo frames.
type jumboPath struct {
	stack
	*router
	sender, receiver role
}

func onJumboPaths(t *testing.T, test func(*testing.T, jumboPath)) {
	t.Parallel()
	for _, f := range []ipFamily{ipv4, ipv6} {
		t.Run(f.name, func(t *testing.T) {
			inBothRoles(t, func(t *testing.T, s stack, sender role) {
				if f == ipv6 {
					testenv.NeedIPv6(t)
				}
				receiver := map[role]role{dialler: acceptor, acceptor: dialler}[sender]
				test(t, jumboPath{s, newRouter(t, f, jumboMTU), sender, receiver})
			})
		})
	}
}

func (p jumboPath) start(t *testing.T) (x *transfer, from stream) {
	t.Helper()
	from, to := p.sender.pick(p.router.pair(t, p.stack))
	return startTransfer(t, from, to), from
}

// narrow shrinks the router's link to the receiver, of which the sender's host knows nothing.
func (p jumboPath) narrow(t *testing.T, mtu int) {
	t.Helper()
	p.ip(t, fmt.Sprintf("link set dev to-%s mtu %d", p.receiver, mtu))
}

// awaitMTU keeps the transfer going until the sender's packets have a size in the range.
func (p jumboPath) awaitMTU(t *testing.T, x *transfer, from stream, low, high int) {
	t.Helper()
	eventually(t, fmt.Sprintf("packets have %d to %d bytes", low, high), func() bool {
		x.advance(t)
		mtu := p.packetSize(t, from)
		return low <= mtu && mtu <= high
	})
}

func (p jumboPath) packetSize(t *testing.T, c stream) int {
	t.Helper()
	if c, ok := c.(*qclimb.Conn); ok {
		return c.Stats().MTU
	}
	raw, err := c.(*net.TCPConn).SyscallConn()
	require.NoError(t, err)
	var segment int
	require.NoError(t, raw.Control(func(fd uintptr) { segment, err = unix.GetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_MAXSEG) }))
	require.NoError(t, err)
	return segment + p.tcpHeaders
}

// awaitNarrowMTU expects the exact figure from a sender that was told it, and otherwise a search.
func (p jumboPath) awaitNarrowMTU(t *testing.T, x *transfer, from stream, told bool) {
	t.Helper()
	if told {
		x.advance(t)
		require.Equal(t, narrowMTU, p.packetSize(t, from))
		return
	}
	p.awaitMTU(t, x, from, narrowMTU-searchStep, narrowMTU)
}

func TestJumboFramesAreUsedUntilARouterSaysOtherwise(t *testing.T) {
	onJumboPaths(t, func(t *testing.T, p jumboPath) {
		p.ip(t, fmt.Sprintf("link set dev to-%s gso_max_segs 1", p.receiver))
		firewall(t, arriving(fmt.Sprint("meta length ", jumboMTU), ""), arriving(tooBig[p.ipFamily], ""))
		x, from := p.start(t)
		p.awaitMTU(t, x, from, jumboMTU, jumboMTU)
		eventually(t, "jumbo frames arrive", func() bool { return hits(t)[0] > 50 })

		p.narrow(t, narrowMTU)
		awaitHits(t, 1)
		p.awaitNarrowMTU(t, x, from, p.Transport != portable)
		x.finish(t)
	})
}

func TestTheLocalLinksMTUShrinks(t *testing.T) {
	testenv.NeedSocketOption(t, testenv.RouteMTU)
	onJumboPaths(t, func(t *testing.T, p jumboPath) {
		x, from := p.start(t)
		p.awaitMTU(t, x, from, jumboMTU, jumboMTU)
		testenv.Batch(t, "ip", fmt.Sprintf("link set dev %s mtu %d", p.sender, narrowMTU))
		p.awaitNarrowMTU(t, x, from, true)
		x.finish(t)
	})
}

func TestThePathsMTUShrinksSilently(t *testing.T) {
	onJumboPaths(t, func(t *testing.T, p jumboPath) {
		firewall(t, arriving(tooBig[p.ipFamily], "drop"))
		x, from := p.start(t)
		p.awaitMTU(t, x, from, jumboMTU, jumboMTU)
		p.narrow(t, narrowMTU)
		awaitHits(t, 1)
		if p.Transport == kernelTCP {
			// By default TCP hangs in a black hole.
			written := x.written.Load()
			time.Sleep(time.Second)
			require.LessOrEqual(t, x.received.Load(), written)
			testenv.Sysctl(t, "net.ipv4.tcp_mtu_probing", "1")
		} else {
			p.awaitNarrowMTU(t, x, from, false)
		}
		x.finish(t)
	})
}

func TestJumboFramesAreNotUsedWhereTheyVanish(t *testing.T) {
	onFastPath(t, func(t *testing.T, s stack) {
		p := jumboPath{s, newRouter(t, ipv4, jumboMTU), dialler, acceptor}
		firewall(t, arriving(tooBig[ipv4], "drop"))
		p.narrow(t, 1500)
		x, from := p.start(t)
		awaitHits(t, 1)
		p.awaitMTU(t, x, from, 1500, 1500)
		x.finish(t)
	})
}

func TestBothEndsHeedTheirRoutesMTU(t *testing.T) {
	testenv.NeedSocketOption(t, testenv.RouteMTU)
	onFastPath(t, func(t *testing.T, s stack) {
		testenv.Batch(t, "ip", fmt.Sprint("route replace local 127.0.0.1 dev lo table local mtu ", narrowMTU))
		client, server := s.pair(t)
		exchange(t, client, server)
		for _, end := range []stream{client, server} {
			require.Equal(t, narrowMTU, end.(*qclimb.Conn).Stats().MTU)
		}
	})
}

// The output hook sees a train whole, as an overlay's driver does.
func TestAPathThatDropsTrainsInSilence(t *testing.T) {
	inBothRoles(t, func(t *testing.T, s stack, sender role) {
		from, to := sender.pick(s.pair(t))
		x := startTransfer(t, from, to)
		x.advance(t)
		firewall(t, leaving("meta l4proto udp meta length > 1500", "drop"))
		for range 3 {
			x.advance(t)
		}
		x.finish(t)
		if s.Transport != kernelTCP && s.Transport != portable {
			require.Positive(t, hits(t)[0])
		}
	})
}
