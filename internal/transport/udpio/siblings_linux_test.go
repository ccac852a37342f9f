package udpio

import (
	"net/netip"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
)

func TestSiblingsGetTheDatagramsThatNameThem(t *testing.T) {
	inEachFamily(t, func(t *testing.T, f family) {
		const sockets, steerAt = 4, 1
		controlled := 0
		o := Options{Control: func(string, string, syscall.RawConn) error { controlled++; return nil }}
		first := listen(t, f.network, f.listen, o)
		all := append([]*Socket{first}, first.Siblings(t.Context(), sockets-1, steerAt, o)...)
		require.Len(t, all, sockets)
		assert.Equal(t, sockets, controlled)
		client := connect(t, netip.AddrPortFrom(f.host, first.LocalAddr().Port()), Options{})
		for i, s := range all {
			r := record(t, s)
			for _, key := range []byte{byte(i), byte(i + 40*sockets)} {
				datagram := Outgoing{Route: &Route{}, Data: []byte{0, key}}
				send(t, client, datagram)
				r.expect(t, datagram)
			}
		}
		_, err := Listen(t.Context(), f.network, first.LocalAddr().String(), Options{})
		require.ErrorIs(t, err, ErrInUse)
	})
}

func TestDisbandedSiblingsLetNobodyJoinThem(t *testing.T) {
	first := listen(t, "udp4", "127.0.0.1:0", Options{})
	for _, s := range append(first.Siblings(t.Context(), 3, 0, Options{}), first) {
		s.Disband()
		defer s.Close()
	}
	_, err := Listen(t.Context(), "udp4", first.LocalAddr().String(), Options{Control: func(_, _ string, c syscall.RawConn) error {
		return c.Control(func(fd uintptr) { setOption(fd, unix.SOL_SOCKET, unix.SO_REUSEPORT, 1) })
	}})
	require.ErrorIs(t, err, ErrInUse)
}
