package udpio

import (
	"net/netip"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"golang.org/x/sys/unix"
)

func TestRanksOrderPacketsInTheDefaultQdisc(t *testing.T) {
	if !Ranks() {
		t.Skip("this kernel takes no priority for a packet")
	}
	if !inNamespaceWith(t, "tc", "iproute2") {
		return
	}
	const top, third = 46 << 2, 36 << 2 // left to itself, pfifo_fast serves the latter first
	ownPriority := func(_, _ string, c syscall.RawConn) error {
		return c.Control(func(fd uintptr) { setOption(fd, unix.SOL_SOCKET, unix.SO_PRIORITY, 1) })
	}
	order := func(t *testing.T, f family, o Options) (got string) {
		run(t, "tc qdisc add dev lo root handle 1: tbf rate 200kbit burst 1600 limit 1m", "tc qdisc add dev lo parent 1:1 pfifo_fast")
		defer run(t, "tc qdisc del dev lo root")
		server := listen(t, f.network, f.listen, Options{})
		r, client := record(t, server), connect(t, netip.AddrPortFrom(f.host, server.LocalAddr().Port()), o)
		padding := Outgoing{Route: &Route{}, Data: make([]byte, 1400), Rank: Last} // keeps the port busy while the rest line up
		send(t, client, padding, padding, padding,
			Outgoing{Route: &Route{}, Data: []byte("l"), Rank: Last},
			Outgoing{Route: &Route{}, Data: []byte("m"), TOS: third, Rank: Middle},
			Outgoing{Route: &Route{}, Data: []byte("f"), TOS: top, Rank: First})
		for len(got) < 3 {
			if in := await(t, r.datagrams); len(in.Data) == 1 {
				got += string(in.Data)
			}
		}
		return got
	}
	for _, o := range []Options{{}, {UsualTOS: top, UsualRank: First}} {
		inEachFamily(t, func(t *testing.T, f family) { assert.Equal(t, "flm", order(t, f, o)) })
	}
	assert.Equal(t, "mlf", order(t, ipv4, Options{Control: ownPriority}), "a program that sets SO_PRIORITY is left alone")
}
