package udpio

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

// A spare is bound to a multicast group that is reserved for documentation (RFC 6676), and does not
// join it. So no packet or ICMP error matches it, and the kernel never takes that address for a source.
var (
	spareAddress4 = netip.MustParseAddr("233.252.0.113")
	spareAddress6 = netip.MustParseAddr("ff0e::db8:0:71")
)

// Spare opens a socket that sends as the listener s does, to peers of to's family, but from a send
// buffer of its own. A datagram is charged to its socket while it waits for ARP or in a qdisc.
//
// A spare receives nothing and is never started. It holds the port, so close it before its listener.
// Spare never sleeps, and may fail for a while: as another listener binds, or while a successor
// is open on a wildcard. On the portable path and gVisor the error is [errors.ErrUnsupported].
func (s *Socket) Spare(to netip.Addr) (*Socket, error) {
	if s.portable || s.connected || s.marking != nil {
		return nil, errors.ErrUnsupported
	}
	spare := newSocket(Options{})
	spare.portable, spare.local, spare.ranks = false, s.LocalAddr(), s.ranks
	spare.role = role{ipv6: !to.Unmap().Is4(), wildcard: s.wildcard}
	spare.features = Features{GSO: s.features.GSO, SendsDSCP: s.features.SendsDSCP, SendsECN: s.features.SendsECN}
	spare.fast.sendmmsg = sendmmsg
	if !s.wildcard {
		spare.spare.source = spare.local.Addr()
	}
	fd, err := openUDP(spare.ipv6)
	if err != nil {
		return nil, fmt.Errorf("opening a spare socket: %w", err)
	}
	closed := s.raw.Control(func(own uintptr) { err = s.prepareSpare(own, fd, spare.ipv6) })
	if err := cmp.Or(closed, err); err != nil {
		closeDescriptor(fd)
		return nil, fmt.Errorf("opening a spare socket: %w", err)
	}
	unpolled := &unpolledSocket{fd: fd}
	spare.raw.Store(&descriptor{socket: unpolled, file: unpolled})
	return spare, nil
}

func (s *Socket) prepareSpare(own, fd uintptr, ipv6 bool) error {
	if !s.reaches(own, ipv6) {
		return unix.EAFNOSUPPORT
	}
	if !s.sharesNamespace(own, fd) {
		return errOtherNamespace
	}
	options, address := sendOptions4, spareAddress4
	if ipv6 {
		options, address = sendOptions6, spareAddress6
	}
	if err := cmp.Or(copyOptions(own, fd, routeOptions), copyOptions(own, fd, options)); err != nil {
		return err
	}
	copySendBuffer(own, fd)
	// It keeps this option, so that it never stands in the way of a successor or of other spares.
	setOption(fd, unix.SOL_SOCKET, unix.SO_REUSEADDR, 1)
	bind := func() error { return bindTo(fd, netip.AddrPortFrom(address, s.LocalAddr().Port()), ipv6) }
	if err := bind(); !s.wildcard || !errors.Is(err, unix.EADDRINUSE) {
		return err
	}
	return s.bindBeside(own, bind)
}

// reaches reports whether a listener can have peers of a family.
func (s *Socket) reaches(own uintptr, ipv6 bool) bool {
	if s.wildcard && s.ipv6 {
		return ipv6 || option(own, unix.IPPROTO_IPV6, unix.IPV6_V6ONLY) == 0
	}
	return ipv6 == s.LocalAddr().Addr().Is6()
}

// bindBeside calls bind while the listener has SO_REUSEADDR, which would let a new listener in too but for the lock.
func (s *Socket) bindBeside(own uintptr, bind func() error) error {
	withReuse := func() error {
		if option(own, unix.SOL_SOCKET, unix.SO_REUSEADDR) == 0 {
			setOption(own, unix.SOL_SOCKET, unix.SO_REUSEADDR, 1)
			defer setOption(own, unix.SOL_SOCKET, unix.SO_REUSEADDR, 0)
		}
		return bind()
	}
	s.spare.mu.Lock()
	defer s.spare.mu.Unlock()
	if s.spare.lock == nil {
		return withReuse()
	}
	return s.spare.lock(withReuse)
}

// An unpolledSocket is kept off the netpoller, which would wake a thread for each train that leaves.
type unpolledSocket struct {
	fd    uintptr
	inUse sync.RWMutex // held for reading while fd is used, and by Close for good
}

func (u *unpolledSocket) Control(f func(fd uintptr)) error {
	open := u.inUse.TryRLock()
	if !open {
		return net.ErrClosed
	}
	defer u.inUse.RUnlock()
	f(u.fd)
	return nil
}

// SetReadDeadline has no reader to wake.
func (*unpolledSocket) SetReadDeadline(time.Time) error { return nil }

// Close waits for the socket's users, so that the port is free when it returns.
func (u *unpolledSocket) Close() error {
	u.inUse.Lock()
	return os.NewSyscallError("close", unix.Close(int(u.fd)))
}
