package peer

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

const (
	maxWindow        = 2 << 20
	creditsPerWindow = 4
)

func barePeers() []Entry { return []Entry{{Peer: udpPeer{}, Bare: true}} }

// udpPeer is the ceiling for a transport over UDP: GSO and GRO, with no header, copy or repair.
type udpPeer struct{}

func (udpPeer) Name() string { return "udp" }

func (udpPeer) Dial(ctx context.Context, address string) (net.Conn, error) {
	socket, err := new(net.Dialer).DialContext(ctx, "udp4", address)
	if err != nil {
		return nil, err
	}
	conn, err := newUDPConn(socket.(*net.UDPConn))
	if err == nil {
		_, err = socket.Write(nil) // tells Accept who we are
	}
	if err != nil {
		return nil, errors.Join(err, socket.Close())
	}
	return conn, nil
}

func (udpPeer) Listen(address string) (net.Listener, error) {
	socket, err := net.ListenPacket("udp4", address)
	if err != nil {
		return nil, err
	}
	conn, err := newUDPConn(socket.(*net.UDPConn))
	if err != nil {
		return nil, errors.Join(err, socket.Close())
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
	_, from, err := l.conn.ReadFromUDPAddrPort(make([]byte, 1))
	if err != nil {
		return nil, err
	}
	remote := &unix.SockaddrInet4{Addr: from.Addr().As4(), Port: int(from.Port())}
	if err := control(l.conn.UDPConn, func(fd int) error { return unix.Connect(fd, remote) }); err != nil {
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
	*net.UDPConn
	credit     int // bytes that an empty datagram stands for
	allowed    int // bytes that may yet be sent
	uncredited int // bytes read
	spare      [1]byte
}

func newUDPConn(socket *net.UDPConn) (*udpConn, error) {
	var granted int
	err := control(socket, func(fd int) (err error) {
		if err := errors.Join(
			unix.SetsockoptInt(fd, unix.SOL_UDP, unix.UDP_SEGMENT, segmentSize),
			unix.SetsockoptInt(fd, unix.SOL_UDP, unix.UDP_GRO, 1),
			unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUF, socketBuffer),
			unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, socketBuffer),
		); err != nil {
			return fmt.Errorf("setting up UDP with GSO and GRO: %w", err)
		}
		granted, err = unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF)
		return err
	})
	// Both ends are on one host, so they are granted the same. Half is for the kernel's overhead.
	window := min(granted/2, maxWindow)
	return &udpConn{UDPConn: socket, credit: window / creditsPerWindow, allowed: window}, err
}

func (c *udpConn) Write(p []byte) (sent int, err error) {
	for sent < len(p) {
		for c.allowed <= 0 {
			if err := c.awaitCredit(); err != nil {
				return sent, err
			}
		}
		n, err := c.UDPConn.Write(p[sent:min(len(p), sent+TrainSize)])
		if err != nil {
			return sent, err
		}
		sent, c.allowed = sent+n, c.allowed-n
	}
	return sent, nil
}

func (c *udpConn) awaitCredit() error {
	n, err := c.UDPConn.Read(c.spare[:])
	if n > 0 {
		return errors.New("bare UDP received data while it was sending")
	}
	if err == nil {
		c.allowed += c.credit
	}
	return err
}

func (c *udpConn) Read(p []byte) (n int, err error) {
	for n == 0 && len(p) > 0 {
		if n, err = c.UDPConn.Read(p); err != nil {
			return 0, err
		}
		if n == 0 {
			c.allowed += c.credit
		}
	}
	for c.uncredited += n; c.uncredited >= c.credit && err == nil; c.uncredited -= c.credit {
		_, err = c.UDPConn.Write(nil)
	}
	return n, err
}

func control(socket *net.UDPConn, use func(fd int) error) error {
	raw, err := socket.SyscallConn()
	if err != nil {
		return err
	}
	var useErr error
	err = raw.Control(func(fd uintptr) { useErr = use(int(fd)) })
	return errors.Join(err, useErr)
}
