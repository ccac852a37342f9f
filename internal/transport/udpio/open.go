package udpio

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"os"
	"syscall"
)

// A role is what a socket is for, which decides its options.
type role struct {
	ipv6      bool // the socket's family; a listener may have IPv4 peers all the same
	connected bool
	wildcard  bool
}

func (r role) carriesIPv4() bool { return !r.ipv6 || !r.connected }

// Listen opens a socket for many peers. The network is "udp", "udp4" or "udp6",
// and the address is as for net.ListenPacket.
func Listen(ctx context.Context, network, address string, o Options) (*Socket, error) {
	if network != "udp" && network != "udp4" && network != "udp6" {
		return nil, &net.OpError{Op: "listen", Net: network, Err: net.UnknownNetworkError(network)}
	}
	s := newSocket(o)
	config := net.ListenConfig{Control: s.control(o)}
	conn, err := config.ListenPacket(ctx, network, address)
	if err != nil {
		return nil, err
	}
	return s.adopt(conn.(*net.UDPConn)), nil
}

// Inherit makes a listener's socket of one that is already bound, and takes it over. It runs Options.Control too.
func Inherit(conn *net.UDPConn, o Options) (*Socket, error) {
	s, local := newSocket(o), conn.LocalAddr().(*net.UDPAddr).AddrPort()
	network := "udp6"
	if local.Addr().Is4() {
		network = "udp4"
	}
	raw, err := conn.SyscallConn()
	switch {
	case err != nil:
	case conn.RemoteAddr() != nil || local.Port() == 0:
		err = errors.New("the UDP socket must be bound and not connected")
	default:
		err = s.control(o)(network, unmap(local).String(), raw)
	}
	if err != nil {
		_ = conn.Close()
		return nil, err
	}
	return s.adopt(conn), nil
}

// Dial opens a socket connected to remote. A zero local address or port lets the
// system choose. If both are zero, the port may be that of sockets with other peers, as with TCP.
func Dial(ctx context.Context, local, remote netip.AddrPort, o Options) (*Socket, error) {
	s, err := dial(ctx, local, remote, o)
	if err == nil && s.local == s.remote && local.Port() == 0 {
		// The system chose the very port that was dialled, so the socket would
		// hear itself and never be refused. Holding it forces another choice.
		defer s.release()
		return dial(ctx, local, remote, o)
	}
	return s, err
}

func dial(ctx context.Context, local, remote netip.AddrPort, o Options) (*Socket, error) {
	if local == (netip.AddrPort{}) {
		return dialAnyPort(ctx, remote, o)
	}
	return dialFrom(ctx, local, remote, o)
}

func dialFrom(ctx context.Context, local, remote netip.AddrPort, o Options) (*Socket, error) {
	s := newSocket(o)
	if err := s.connect(ctx, local, remote, o, nil); err != nil {
		return nil, err
	}
	return s, nil
}

// connect opens a new Socket's descriptor. If bind is not nil, it is called after all options are set.
func (s *Socket) connect(ctx context.Context, local, remote netip.AddrPort, o Options, bind func(fd uintptr)) error {
	if !remote.IsValid() {
		return &net.OpError{Op: "dial", Net: "udp", Err: &net.AddrError{Err: "missing address"}}
	}
	s.connected = true
	control := s.control(o)
	dialer := net.Dialer{Control: func(network, address string, c syscall.RawConn) error {
		err := control(network, address, c)
		if err == nil && o.Control != nil && local.Port() == 0 {
			err = c.Control(shareNoPort)
		}
		if err == nil && bind != nil {
			s.raw.Store(&descriptor{socket: c}) // for whoever shares the port next
			err = c.Control(bind)
		}
		return err
	}}
	if local != (netip.AddrPort{}) {
		dialer.LocalAddr = net.UDPAddrFromAddrPort(unmap(local))
	}
	// Dialer.DialUDP would spend a system call on binding even a zero address.
	conn, err := dialer.DialContext(ctx, "udp", unmap(remote).String())
	if err == nil {
		s.adopt(conn.(*net.UDPConn))
	}
	return err
}

func newSocket(o Options) *Socket {
	portable := o.Portable || os.Getenv("QCLIMB_PORTABLE") == "1"
	return &Socket{portable: portable || !hasFastPath, polling: polling{released: make(chan struct{})}}
}

// control returns the hook that sets the options. It runs before the socket is
// bound, so that no datagram arrives without its marks.
func (s *Socket) control(o Options) func(network, address string, c syscall.RawConn) error {
	return func(network, address string, c syscall.RawConn) error {
		s.ipv6 = network == "udp6"
		s.wildcard = !s.connected && isWildcard(address)
		err := c.Control(func(fd uintptr) {
			s.features = configure(fd, s.role, o)
			s.adaptToKernel(fd)
			if !s.portable {
				s.configureFast(fd)
			}
		})
		if err == nil && o.Control != nil {
			s.raw.Store(&descriptor{socket: c})
			err = o.Control(network, address, &s.raw)
		}
		if !s.portable {
			s.chooseMarks(o)
		}
		return err
	}
}

func isWildcard(address string) bool {
	parsed, err := netip.ParseAddrPort(address)
	return err != nil || parsed.Addr().WithZone("").IsUnspecified() // ":80" does not parse
}

func (s *Socket) adopt(conn *net.UDPConn) *Socket {
	raw, _ := conn.SyscallConn() // fails only for a nil conn
	s.conn = conn
	s.raw.Store(&descriptor{raw, raw, conn})
	s.local = unmap(conn.LocalAddr().(*net.UDPAddr).AddrPort())
	if s.connected {
		s.remote = unmap(conn.RemoteAddr().(*net.UDPAddr).AddrPort())
		hearRefusals(raw)
	}
	return s
}

func unmap(a netip.AddrPort) netip.AddrPort {
	return netip.AddrPortFrom(a.Addr().Unmap(), a.Port())
}
