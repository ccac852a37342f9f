package udpio

import (
	"net"
	"net/netip"
	"sync"
	"time"
)

// A Socket is a UDP socket, either listening or connected. Its methods are safe for concurrent use.
type Socket struct {
	// These are fixed once it is open.
	role
	portable  bool
	features  Features
	usualTOS  uint8 // is set on the socket, unless it is zero
	usualRank Rank  // likewise
	ranks     bool  // its trains' ranks have an effect
	remote    netip.AddrPort
	conn      *net.UDPConn // for the portable path
	marking   *sync.Mutex  // held by each send, where the TOS has to be set on the socket; otherwise nil

	// binding guards local. Reconnect holds it while the socket has no port, and a connected
	// socket's sends hold it for reading, since a send just then would bind another port.
	binding sync.RWMutex
	local   netip.AddrPort

	polling
	raw  descriptors
	fast fastState

	spare  spareState
	routes routeCache
	lease  lease // belongs to dialledPorts
}

// LocalAddr returns the address that the socket is bound to, which Reconnect may change.
func (s *Socket) LocalAddr() netip.AddrPort {
	s.binding.RLock()
	defer s.binding.RUnlock()
	return s.local
}

// RemoteAddr returns a connected socket's peer, and zero for a listener.
func (s *Socket) RemoteAddr() netip.AddrPort { return s.remote }

// Features returns what the socket can do. It costs two system calls.
func (s *Socket) Features() Features {
	features := s.features
	// A closed socket has no buffers.
	_ = s.raw.Control(func(fd uintptr) { features.ReceiveBuffer, features.SendBuffer = bufferSizes(fd) })
	return features
}

// Control calls f with the socket's descriptor, unless it has closed.
func (s *Socket) Control(f func(fd uintptr)) error { return s.raw.Control(f) }

// Quotes is Features().Quotes, without the system calls.
func (s *Socket) Quotes() bool { return s.features.Quotes }

// Send sends the trains in order.
//
// The fast path never blocks, and the portable one only briefly. When the send
// buffer is full, Send returns ErrFull and the unsent tail of trains, with a
// half-sent train's Data trimmed in place.
//
// Datagrams that the system refuses are dropped and the others still sent; the
// result is then ErrTooBig, ErrNoRoute or, for mere packet loss, nil. Once the
// descriptor is closed the result is net.ErrClosed.
func (s *Socket) Send(trains []Outgoing) (rest []Outgoing, err error) {
	if s.connected {
		s.binding.RLock()
		defer s.binding.RUnlock()
	}
	if s.marking != nil {
		return s.sendMarkingSocket(trains)
	}
	return s.send(trains)
}

func (s *Socket) send(trains []Outgoing) (rest []Outgoing, err error) {
	if s.portable {
		return s.sendPortable(trains)
	}
	return s.sendFast(trains)
}

// SendBlocks reports whether Send may wait for room.
func (s *Socket) SendBlocks() bool { return s.portable }

// WaitWritable waits until the send buffer has room, and reports false if the
// timeout passes or the socket closes first.
func (s *Socket) WaitWritable(timeout time.Duration) bool {
	if s.portable {
		return !s.stopped.Load() // Send itself waits
	}
	return s.waitWritableFast(timeout)
}
