package neighbour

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

	"github.com/qclimb/qclimb/internal/transport/alarm"
	"github.com/qclimb/qclimb/internal/transport/protocol/host"
	"github.com/qclimb/qclimb/internal/transport/udpio"
)

// searchesPerSecond bounds the looks through every slot for a successor, which strangers can prompt.
const searchesPerSecond = 1000

// Group is one listener's place among those on its port. Its methods are safe for concurrent use.
type Group struct {
	socket    *udpio.Socket
	siblings  []*udpio.Socket
	local     netip.AddrPort
	device    int // that the socket is tied to, or 0
	slot      uint8
	inherited bool
	inbox     net.Conn
	searches  *host.RetryBudget

	mu        sync.Mutex // guards all below
	door      name
	claimant  name // is held while it has the port to itself, and the kernel would let others bind
	looker    looker
	links     map[place]*link
	successor uint8 // where to look first
	closed    bool
}

// Join takes a slot for a listener's socket, and its siblings. An inherited socket may be other processes' too.
func Join(socket *udpio.Socket, inherited bool, siblings ...*udpio.Socket) (_ *Group, err error) {
	g := &Group{
		socket: socket, siblings: siblings, local: socket.LocalAddr(), inherited: inherited, links: map[place]*link{}, searches: host.NewRetryBudget(searchesPerSecond),
	}
	for _, s := range g.sockets() {
		_ = setReuseAddress(s, false) // systemd and code written for TCP set it, and here it would mean that the listener has closed
	}
	_ = socket.Control(func(fd uintptr) { g.device, _ = unix.GetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_BINDTOIFINDEX) })
	if err := g.keepToItself(); err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			g.claimant.release()
		}
	}()
	first := uint8(g.scope()) * slotsPerScope
	for g.slot = first; g.slot < first+slotsPerScope; g.slot++ {
		if err := g.claim(placeOf(g.slot, g.local.Addr())); !errors.Is(err, unix.EADDRINUSE) {
			if err != nil {
				return nil, err
			}
			socket.SetPortLock(g.withPortLocked)
			return g, nil
		}
	}
	return nil, fmt.Errorf("%d listeners share the port already, open or draining", slotsPerScope)
}

// keepToItself stands in for the kernel's refusal of a port that is in use, which a listener with siblings has given up.
func (g *Group) keepToItself() error {
	own := g.local.Addr().WithZone("")
	if len(g.siblings) > 0 {
		g.claimant, _ = take(soleName(g.local.Port(), own, g.device)) // without it, a newcomer merely waits for this one to close
		return nil
	}
	if g.inherited || !g.socket.ReusesPort() {
		return nil
	}
	var l looker
	defer l.close()
	for _, address := range [...]netip.Addr{own, netip.IPv4Unspecified(), netip.IPv6Unspecified()} {
		if l.present(soleName(g.local.Port(), address, g.device)) {
			return &net.OpError{Op: "listen", Addr: net.UDPAddrFromAddrPort(g.local), Err: os.NewSyscallError("bind", unix.EADDRINUSE)}
		}
	}
	return nil
}

func (g *Group) sockets() []*udpio.Socket { return append([]*udpio.Socket{g.socket}, g.siblings...) }

func (g *Group) scope() scope {
	address, only := g.local.Addr(), 1
	if address.Is6() {
		_ = g.socket.Control(func(fd uintptr) { only, _ = unix.GetsockoptInt(int(fd), unix.IPPROTO_IPV6, unix.IPV6_V6ONLY) })
	}
	switch {
	case !address.IsUnspecified():
		return oneAddress
	case only == 1:
		return oneFamily
	}
	return bothFamilies
}

func (g *Group) claim(p place) error {
	inbox, err := net.ListenUnixgram("unixgram", &net.UnixAddr{Name: p.inbox(g.local.Port())})
	if err != nil {
		return err
	}
	g.inbox = inbox
	g.door, err = take(p.door(g.local.Port(), g.device))
	if err != nil {
		_ = inbox.Close()
	}
	return err
}

// Slot returns the listener's own.
func (g *Group) Slot() uint8 { return g.slot }

// Inherited returns what Join was told.
func (g *Group) Inherited() bool { return g.inherited }

// Start has handle called with the packets that neighbours forward, until Close.
func (g *Group) Start(handle func([]udpio.Incoming)) {
	go func() {
		buffer := make([]byte, maxMessage)
		var batch []udpio.Incoming
		for {
			n, err := g.inbox.Read(buffer)
			if errors.Is(err, net.ErrClosed) {
				return
			} else if err != nil {
				time.Sleep(time.Millisecond) // memory is short
				continue
			}
			batch = parseMessage(batch[:0], buffer[:n], time.Now())
			if !g.local.Addr().IsUnspecified() {
				for i := range batch {
					batch[i].Path.Local = netip.Addr{} // as from its own socket
				}
			}
			handle(batch)
		}
	}()
}

// Forward sends one datagram to the holder of a slot, and reports whether there may be one. It never waits.
func (g *Group) Forward(slot uint8, datagram udpio.Incoming) bool {
	datagram.Path.Local = cmp.Or(datagram.Path.Local, g.local.Addr())
	to := placeOf(slot, datagram.Path.Local)
	g.mu.Lock()
	defer g.mu.Unlock()
	switch {
	case slot == host.NoSlot:
		return false
	case g.closed || len(datagram.Data) > maxDatagram:
		return true // it may be a neighbour's, so it is dropped and not reset
	}
	l := g.links[to]
	if l == nil {
		inbox := to.inbox(g.local.Port())
		if g.looker.absent(inbox) {
			return false
		}
		conn, err := net.DialUnix("unixgram", nil, &net.UnixAddr{Name: inbox})
		if err != nil {
			return !errors.Is(err, unix.ECONNREFUSED) // for want of a descriptor, a packet is better lost than reset
		}
		l = &link{conn: conn, wake: make(chan struct{}, 1)}
		g.links[to] = l
		go g.run(to, l)
	}
	l.push(&datagram)
	return true
}

// Successor returns a listener that takes new dials to an address. A zero address means this listener's own.
func (g *Group) Successor(local netip.Addr) (slot uint8, found bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	open := func(slot uint8) bool {
		return !g.closed && g.looker.present(placeOf(slot, cmp.Or(local, g.local.Addr())).door(g.local.Port(), g.device))
	}
	if open(g.successor) {
		return g.successor, true
	}
	if allowed := g.searches.Spend(alarm.Now()); !allowed {
		return 0, false
	}
	for slot := range uint8(host.NoSlot) {
		if open(slot) {
			g.successor = slot
			return slot, true
		}
	}
	return 0, false
}

// Retire takes no more dials from neighbours, and lets another listener bind the port.
func (g *Group) Retire() {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.door.release()
	defer g.claimant.release()
	if g.inherited || g.closed {
		return
	}
	for _, s := range g.sockets() {
		if len(g.siblings) > 0 {
			s.Disband()
		}
		_ = setReuseAddress(s, true) // fails only if the socket has gone
	}
}

// Close gives up the slot. It never waits for Start's function, which may call it.
func (g *Group) Close() {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.closed = true
	g.door.release()
	g.claimant.release()
	g.looker.close()
	_ = g.inbox.Close()
	for _, l := range g.links {
		_ = l.conn.Close()
		l.signal()
	}
}

type controller interface{ Control(func(fd uintptr)) error }

func setReuseAddress(socket controller, on bool) error {
	value := 0
	if on {
		value = 1
	}
	return setOption(socket, unix.SO_REUSEADDR, value)
}

func setOption(socket controller, option, value int) (err error) {
	controlErr := socket.Control(func(fd uintptr) { err = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, option, value) })
	return cmp.Or(controlErr, os.NewSyscallError("setsockopt", err))
}
