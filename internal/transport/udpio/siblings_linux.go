package udpio

import (
	"context"
	"syscall"

	"golang.org/x/sys/unix"
)

// Siblings opens up to so many more sockets on a listener's port, so that several cores can read it. O is as the listener was given.
//
// If the listener has the port to itself, the kernel then gives a datagram to the socket that its byte at steerAt
// names, modulo their number. Otherwise, as after Disband, it chooses for itself. So any socket may get any datagram.
//
// The listener sets SO_REUSEPORT only now, so that a port which was in use has been refused to it.
func (s *Socket) Siblings(ctx context.Context, count, steerAt int, o Options) (siblings []*Socket) {
	if s.portable || !s.features.GSO || count == 0 { // a sandbox that lacks GSO may not steer either
		return nil
	}
	network, control := "udp4", o.Control
	_ = s.raw.Control(func(fd uintptr) {
		if s.ipv6 {
			network = [...]string{"udp", "udp6"}[option(fd, unix.IPPROTO_IPV6, unix.IPV6_V6ONLY)&1]
		}
		s.steers = option(fd, unix.SOL_SOCKET, unix.SO_REUSEPORT) == 0
		setOption(fd, unix.SOL_SOCKET, unix.SO_REUSEPORT, 1)
	})
	o.Control = func(network, address string, c syscall.RawConn) error {
		if err := c.Control(func(fd uintptr) { setOption(fd, unix.SOL_SOCKET, unix.SO_REUSEPORT, 1) }); err != nil || control == nil {
			return err
		}
		return control(network, address, c)
	}
	for range count {
		sibling, err := Listen(ctx, network, s.LocalAddr().String(), o)
		if err != nil {
			break // fewer will do
		}
		sibling.steers, siblings = s.steers, append(siblings, sibling)
	}
	if len(siblings) == 0 {
		s.Disband()
	} else if s.steers {
		s.steer(steerAt, 1+len(siblings))
	}
	return siblings
}

// steer attaches a classic BPF program, which needs no privilege. It sees the UDP payload, and returns a place in the order of binding.
func (s *Socket) steer(at, sockets int) {
	program := []unix.SockFilter{
		{Code: unix.BPF_LD | unix.BPF_B | unix.BPF_ABS, K: uint32(at)},
		{Code: unix.BPF_ALU | unix.BPF_MOD | unix.BPF_K, K: uint32(sockets)},
		{Code: unix.BPF_RET | unix.BPF_A},
	}
	_ = s.raw.Control(func(fd uintptr) { // without it the kernel goes by the peer's address
		_ = unix.SetsockoptSockFprog(int(fd), unix.SOL_SOCKET, unix.SO_ATTACH_REUSEPORT_CBPF, &unix.SockFprog{Len: uint16(len(program)), Filter: &program[0]})
	})
}

// Disband undoes what Siblings did to one of the sockets, or the port's next listener might join them and be steered past.
func (s *Socket) Disband() {
	if s.steers {
		_ = s.raw.Control(func(fd uintptr) {
			setOption(fd, unix.SOL_SOCKET, unix.SO_DETACH_REUSEPORT_BPF, 0)
			setOption(fd, unix.SOL_SOCKET, unix.SO_REUSEPORT, 0)
		})
	}
}
