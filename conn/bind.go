package conn

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"syscall"

	"github.com/qclimb/qclimb/internal/transport/endpoint"
	"github.com/qclimb/qclimb/internal/transport/neighbour"
	"github.com/qclimb/qclimb/internal/transport/protocol/host"
	"github.com/qclimb/qclimb/internal/transport/udpio"
)

const (
	// listenerSendBuffer is modest, because what waits in the kernel is not served by priority.
	listenerSendBuffer = 256 << 10
	// portTries is how many free UDP ports are tried for one that is free for TCP too.
	portTries = 32
)

// sockets are a listener's.
type sockets struct {
	udp        *udpio.Socket
	siblings   []*udpio.Socket
	neighbours endpoint.Neighbours // may be nil
	tcp        *net.TCPListener    // likewise
}

func (s *sockets) close() {
	if s.udp != nil {
		_ = s.udp.Close()
	}
	for _, sibling := range s.siblings {
		_ = sibling.Close()
	}
	if s.neighbours != nil {
		s.neighbours.Close()
	}
	if s.tcp != nil {
		_ = s.tcp.Close()
	}
}

func (s *sockets) shards() []endpoint.Socket {
	all := []endpoint.Socket{s.udp}
	for _, sibling := range s.siblings {
		all = append(all, sibling)
	}
	return all
}

// join makes the listener known to the others on its port. A sandbox may forbid that, which matters only once there are others.
func (s *sockets) join(setup *setup, inherited, needed bool) (err error) {
	s.neighbours, err = joinNeighbours(s, inherited)
	if errors.Is(err, udpio.ErrInUse) {
		return err
	}
	if err != nil && needed {
		return fmt.Errorf("sharing the port: %w", err)
	}
	if err != nil && setup.Logger != nil {
		setup.Logger.Warn("qclimb: this listener cannot hand over its port", "local", s.udp.LocalAddr().String(), "error", err)
	}
	return nil
}

func (lc *ListenConfig) control(network, address string, c syscall.RawConn) error {
	if lc.ReusePort {
		if err := neighbour.ReusePort(c); err != nil {
			return err
		}
	}
	if lc.Control == nil {
		return nil
	}
	return lc.Control(network, address, c)
}

func (lc *ListenConfig) options() udpio.Options {
	return udpio.Options{ReceiveBuffer: socketBuffer, SendBuffer: listenerSendBuffer, Control: lc.control}
}

func (lc *ListenConfig) bind(ctx context.Context, setup *setup, network, address string) (*sockets, error) {
	version, _ := family(network) // it has been checked
	address, anyPort, err := listenAddress(ctx, network, address)
	if err != nil {
		return nil, err
	}
	for try := 1; ; try++ {
		s, succeeded := new(sockets), false
		s.udp, succeeded, err = neighbour.Listen(ctx, "udp"+version, address, lc.options())
		if err != nil {
			return nil, err
		}
		s.siblings = neighbour.Spread(ctx, s.udp, cmp.Or(setup.Host.Shards, udpio.Readers(host.MaxShards)), lc.options())
		err = s.join(setup, false, succeeded || lc.ReusePort)
		if err == nil && setup.tcpFallback {
			s.tcp, err = lc.bindTCP(ctx, setup, "tcp"+version, s.udp.LocalAddr().String())
		}
		if err == nil {
			return s, nil
		}
		s.close()
		if !anyPort || try == portTries || !errors.Is(err, udpio.ErrInUse) {
			return nil, err
		}
	}
}

func (lc *ListenConfig) bindTCP(ctx context.Context, setup *setup, network, address string) (*net.TCPListener, error) {
	config := net.ListenConfig{KeepAlive: setup.tcpKeepAlive(), Control: lc.control}
	config.SetMultipathTCP(false)
	l, err := config.Listen(ctx, network, address)
	if err != nil {
		return nil, err
	}
	return l.(*net.TCPListener), nil
}

func (lc *ListenConfig) inherit(setup *setup, files []*os.File) (_ *sockets, err error) {
	s := new(sockets)
	defer func() {
		if err != nil {
			s.close()
		}
	}()
	for _, f := range files {
		if err := s.adopt(f, lc.options()); err != nil {
			return nil, err
		}
	}
	switch {
	case s.udp == nil:
		return nil, errors.New("none of the files is a UDP socket")
	case setup.tcpFallback && s.tcp == nil:
		return nil, errors.New("TCPFallback is set, and none of the files is a TCP socket")
	case !setup.tcpFallback && s.tcp != nil:
		return nil, errors.New("one of the files is a TCP socket, which needs TCPFallback")
	}
	return s, s.join(setup, true, false)
}

// adopt takes a copy of a socket, if it is the first of its kind.
func (s *sockets) adopt(f *os.File, options udpio.Options) error {
	if f == nil {
		return errors.New("one of the files is nil")
	}
	var unwanted io.Closer
	if packets, err := net.FilePacketConn(f); err == nil {
		if udp, ok := packets.(*net.UDPConn); ok && s.udp == nil {
			s.udp, err = udpio.Inherit(udp, options)
			return err
		}
		unwanted = packets
	} else if stream, streamErr := net.FileListener(f); streamErr == nil {
		if tcp, ok := stream.(*net.TCPListener); ok && s.tcp == nil {
			s.tcp = tcp
			return nil
		}
		unwanted = stream
	} else {
		return fmt.Errorf("%s: %w", f.Name(), cause(err))
	}
	_ = unwanted.Close()
	return fmt.Errorf("%s is not a UDP or TCP socket, or is the second of its kind", f.Name())
}
