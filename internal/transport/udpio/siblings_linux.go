package udpio

import (
	"cmp"
	"context"
	"syscall"

	"golang.org/x/sys/unix"
)

// Siblings opens up to so many more sockets on a listener's port, so that several cores can read it. O is as the listener was given.
// Steering returns a classic BPF program, which needs no privilege. It sees a UDP payload, and names one of so many sockets in the order of their binding.
//
// The listener sets SO_REUSEPORT only now, so that a port which was in use has been refused to it. One that has it
// already gets no siblings, since other listeners' sockets would come between them.
func (s *Socket) Siblings(ctx context.Context, count int, o Options, steering func(sockets int) []unix.SockFilter) (siblings []*Socket) {
	if count == 0 || s.portable || !s.features.GSO || s.ReusesPort() { // a sandbox that lacks GSO may not steer either
		return nil
	}
	if !canSteer(steering(1 + count)) {
		return nil
	}
	network, control := "udp4", o.Control
	reusePort := func(fd uintptr) { setOption(fd, unix.SOL_SOCKET, unix.SO_REUSEPORT, 1) }
	_ = s.raw.Control(func(fd uintptr) {
		if s.ipv6 {
			network = [...]string{"udp", "udp6"}[option(fd, unix.IPPROTO_IPV6, unix.IPV6_V6ONLY)&1]
		}
		reusePort(fd)
	})
	o.Control = func(network, address string, c syscall.RawConn) error {
		if err := c.Control(reusePort); err != nil || control == nil {
			return err
		}
		return control(network, address, c)
	}
	for range count {
		sibling, err := Listen(ctx, network, s.LocalAddr().String(), o)
		if err != nil {
			break // fewer will do
		}
		siblings = append(siblings, sibling)
	}
	if len(siblings) > 0 && s.steer(steering(1+len(siblings))) == nil {
		return siblings
	}
	for _, sibling := range siblings {
		_ = sibling.Close()
	}
	s.Disband()
	return nil
}

func (s *Socket) steer(program []unix.SockFilter) (err error) {
	closed := s.raw.Control(func(fd uintptr) { err = attach(fd, program) })
	return cmp.Or(closed, err)
}

// canSteer tries the program on a socket with no port. Siblings that had to close again would lose the
// datagrams that had reached them, which may be those of the port's last listener.
func canSteer(program []unix.SockFilter) bool {
	fd, err := openUDP(false)
	if err != nil {
		return false
	}
	defer closeDescriptor(fd)
	setOption(fd, unix.SOL_SOCKET, unix.SO_REUSEPORT, 1)
	return attach(fd, program) == nil
}

func attach(fd uintptr, program []unix.SockFilter) error {
	return unix.SetsockoptSockFprog(int(fd), unix.SOL_SOCKET, unix.SO_ATTACH_REUSEPORT_CBPF, &unix.SockFprog{Len: uint16(len(program)), Filter: &program[0]})
}

// Disband undoes what Siblings did to one of the sockets, or the port's next listener might join them and be steered past.
// Any of them may then get any datagram.
func (s *Socket) Disband() {
	_ = s.raw.Control(func(fd uintptr) {
		setOption(fd, unix.SOL_SOCKET, unix.SO_DETACH_REUSEPORT_BPF, 0)
		setOption(fd, unix.SOL_SOCKET, unix.SO_REUSEPORT, 0)
	})
}

// ReusesPort reports whether it has SO_REUSEPORT.
func (s *Socket) ReusesPort() (set bool) {
	_ = s.raw.Control(func(fd uintptr) { set = option(fd, unix.SOL_SOCKET, unix.SO_REUSEPORT) != 0 })
	return set
}
