package peer

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

const creditsPerWindow = 4

func barePeers() []Entry { return []Entry{{Peer: udpPeer{}, Bare: true}} }

// udpPeer is the ceiling for a transport over UDP: GSO and GRO, with no header, copy or repair.
// It blocks in the kernel, which is faster than Go's poller, and so has no deadlines.
type udpPeer struct{}

func (udpPeer) Name() string { return "udp" }

func (udpPeer) Dial(_ context.Context, address string) (net.Conn, error) {
	conn, err := openUDP(address, unix.Connect)
	if err != nil {
		return nil, err
	}
	if _, err := conn.File.Write(nil); err != nil { // tells Accept who we are
		return nil, errors.Join(err, conn.Close())
	}
	return conn, nil
}

func (udpPeer) Listen(address string) (net.Listener, error) {
	conn, err := openUDP(address, unix.Bind)
	if err != nil {
		return nil, err
	}
	ended, end := context.WithCancel(context.Background())
	return &udpListener{conn: conn, ended: ended, end: end}, nil
}

// udpListener gives its socket to the first who dials.
type udpListener struct {
	conn  *udpConn
	taken atomic.Bool
	ended context.Context
	end   func()
}

func (l *udpListener) Accept() (net.Conn, error) {
	if l.taken.Swap(true) {
		<-l.ended.Done()
		return nil, net.ErrClosed
	}
	err := l.conn.control(func(fd int) error {
		_, from, err := unix.Recvfrom(fd, nil, 0)
		if err != nil {
			return err
		}
		return unix.Connect(fd, from)
	})
	if err != nil {
		return nil, err
	}
	return l.conn, nil
}

func (l *udpListener) Addr() net.Addr { return l.conn.LocalAddr() }

func (l *udpListener) Close() error {
	l.end()
	return l.conn.Close()
}

// udpConn never sends more than the receiving socket holds: the reader returns an empty datagram
// as credit for each part of the window. One goroutine may use it, in one direction at a time.
type udpConn struct {
	*os.File
	credit     int // bytes that an empty datagram stands for
	allowed    int // bytes that may yet be sent
	uncredited int // bytes read
	spare      [1]byte
}

func openUDP(address string, attach func(fd int, to unix.Sockaddr) error) (*udpConn, error) {
	to, err := netip.ParseAddrPort(address)
	if err != nil || !to.Addr().Is4() {
		return nil, fmt.Errorf("bare UDP needs an IPv4 address and a port, not %q", address)
	}
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	setUpErr := errors.Join(
		unix.SetsockoptInt(fd, unix.SOL_UDP, unix.UDP_SEGMENT, segmentSize),
		unix.SetsockoptInt(fd, unix.SOL_UDP, unix.UDP_GRO, 1),
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUF, socketBuffer),
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, socketBuffer),
		attach(fd, &unix.SockaddrInet4{Addr: to.Addr().As4(), Port: int(to.Port())}))
	granted, err := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF)
	if err := errors.Join(setUpErr, err); err != nil {
		_ = unix.Close(fd)
		return nil, fmt.Errorf("setting up UDP with GSO and GRO: %w", err)
	}
	// Both ends are on one host, so they are granted the same. Half is for the kernel's overhead.
	window := granted / 2
	return &udpConn{File: os.NewFile(uintptr(fd), "udp"), credit: window / creditsPerWindow, allowed: window}, nil
}

func (c *udpConn) Write(p []byte) (sent int, err error) {
	for sent < len(p) {
		for c.allowed <= 0 {
			if n, err := c.receive(c.spare[:]); err != nil {
				return sent, err
			} else if n > 0 {
				return sent, errors.New("bare UDP received data while it was sending")
			}
		}
		n, err := c.File.Write(p[sent:min(len(p), sent+TrainSize)])
		if err != nil {
			return sent, err
		}
		sent, c.allowed = sent+n, c.allowed-n
	}
	return sent, nil
}

func (c *udpConn) Read(p []byte) (n int, err error) {
	for n == 0 && len(p) > 0 {
		if n, err = c.receive(p); err != nil {
			return 0, err
		}
	}
	for c.uncredited += n; c.uncredited >= c.credit && err == nil; c.uncredited -= c.credit {
		_, err = c.File.Write(nil)
	}
	return n, err
}

// receive reads one train of data, or takes one credit.
func (c *udpConn) receive(p []byte) (int, error) {
	n, err := c.File.Read(p)
	if errors.Is(err, io.EOF) {
		c.allowed += c.credit
		return 0, nil
	}
	return n, err
}

func (c *udpConn) Close() error {
	_ = c.control(func(fd int) error { return unix.Shutdown(fd, unix.SHUT_RD) }) // wakes a blocked reader
	return c.File.Close()
}

func (c *udpConn) LocalAddr() net.Addr  { return c.address(unix.Getsockname) }
func (c *udpConn) RemoteAddr() net.Addr { return c.address(unix.Getpeername) }

func (c *udpConn) address(get func(fd int) (unix.Sockaddr, error)) net.Addr {
	var address net.UDPAddr
	_ = c.control(func(fd int) error { // a closed socket has the zero address
		name, err := get(fd)
		if name, ok := name.(*unix.SockaddrInet4); ok {
			address.IP, address.Port = name.Addr[:], name.Port
		}
		return err
	})
	return &address
}

func (c *udpConn) control(use func(fd int) error) error {
	raw, err := c.SyscallConn()
	if err != nil {
		return err
	}
	var useErr error
	err = raw.Control(func(fd uintptr) { useErr = use(int(fd)) })
	return errors.Join(err, useErr)
}
