// Package endpoint drives the protocol's core over sockets, for listeners and diallers alike.
//
// A shard owns one socket, with the connections that use it and whatever the socket has refused to
// send. A listener has a shard or several, each with many connections, and a dialled socket is a shard with one. An application
// holds a Stream, which has a connection to itself or is one of a multiplexed connection's, and shares its lock. A
// connection has no goroutine of its own: a writer sends its own packets, a blocked caller polls the
// socket, and the process's watcher and timer goroutines do the rest.
//
// # Locking
//
// There is one rule: lock, change, collect the events, unlock; and only then wake callers, log and
// send. [Conn.unlock] does all of that after the change. Nobody holds two connections' locks. Every other
// lock (a shard's, a backlog's, an egress's, a scheduler's, the socket's and the timers') is a leaf:
// it may be taken under a connection's, and whoever holds it takes no connection's and calls nothing back.
// The exceptions are the socket's lock for reading and then a listener's for admitting, which only those who bring packets take, and first of all.
//
// The only user code that runs under a lock, or on a goroutine that connections share, is a congestion
// controller. It gets its own connection's lock, and the socket's for reading.
package endpoint

import (
	"crypto/tls"
	"log/slog"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/qclimb/qclimb/internal/transport/alarm"
	"github.com/qclimb/qclimb/internal/transport/containers/striped"
	"github.com/qclimb/qclimb/internal/transport/flow"
	"github.com/qclimb/qclimb/internal/transport/inspect"
	"github.com/qclimb/qclimb/internal/transport/pdq"
	"github.com/qclimb/qclimb/internal/transport/protocol"
	"github.com/qclimb/qclimb/internal/transport/protocol/host"
	"github.com/qclimb/qclimb/internal/transport/protocol/path"
	"github.com/qclimb/qclimb/internal/transport/udpio"
)

// Socket is a UDP socket. [udpio.Socket] is the real one, and describes each method.
type Socket interface {
	Sender
	Start(h udpio.Handler, failed func(error)) error
	Stop()

	Claim() bool
	Poll(spin time.Duration)
	PollOnce()
	Interrupt()
	Watch()
	Assist(wait time.Duration) (found bool)

	SendBlocks() bool

	LocalAddr() netip.AddrPort
	PathMTU(remote netip.AddrPort) int
	RouteMTU(path udpio.Path) int
	Quotes() bool
	Drops() uint32
	Reconnect()
}

// Sender is the half of a Socket that sends.
type Sender interface {
	Send(trains []udpio.Outgoing) (rest []udpio.Outgoing, err error)
	WaitWritable(timeout time.Duration) bool
	Close() error
}

// Neighbours are the other listeners on a listener's port, in any process. [neighbour.Group] is the real one, and describes each method.
type Neighbours interface {
	Slot() uint8
	Start(handle func([]udpio.Incoming))
	Forward(slot uint8, datagram udpio.Incoming) bool
	Successor(local netip.Addr) (slot uint8, found bool)
	Inherited() bool
	Retire()
	Close()
}

// Clock gives monotonic time, and timers that are set in it.
type Clock interface {
	Now() time.Duration
	NewTimer(fire func()) Timer
	// Late returns how long timers have been waiting for a processor.
	Late(now time.Duration) time.Duration
	// Assist fires the timers that a busy process has left overdue.
	Assist(now time.Duration)
}

// Timer fires once for each setting. [alarm.Timer] is the real one.
type Timer interface {
	Set(at time.Duration)
	Close()
}

// SystemClock is the real Clock.
type SystemClock struct{}

// Now implements Clock.
func (SystemClock) Now() time.Duration { return alarm.Now() }

// Late implements Clock.
func (SystemClock) Late(now time.Duration) time.Duration { return alarm.Late(now) }

// Assist implements Clock.
func (SystemClock) Assist(now time.Duration) { alarm.Assist(now) }

// NewTimer implements Clock.
func (SystemClock) NewTimer(fire func()) Timer {
	t := new(alarm.Timer)
	t.Open(fire)
	return t
}

// Host is what all of a process's endpoints share, beyond their protocol.Settings.
type Host struct {
	Clock
	// Unscheduled leaves the order of flows to the network. It is for experiments that stand in for other transports.
	Unscheduled bool
	// UnscheduledPeer, if not nil, does the same for each connection that opens while it holds for the peer.
	// It runs on a goroutine that connections share, so it must not block.
	UnscheduledPeer func(netip.Addr) bool

	// MaxOrphans bounds the dialled connections that outlive their Close, unless they are still delivering. Zero is no bound.
	MaxOrphans int

	// Shards is how many sockets a listener reads. Zero suits the processors.
	Shards int

	recorder atomic.Pointer[inspect.Recorder] // every write reads it, so it lies apart from what changes
	_        [64]byte

	listeners striped.Set[*table]
	dialled   striped.Set[*Conn]

	orphans orphans
	links   [64]link // by local address
	closing closing
	spins   atomic.Uint32 // waits that were allowed one
	staying timeBudget    // for waiting on a processor
}

func (h *Host) schedules(peer netip.Addr) bool {
	return !h.Unscheduled && (h.UnscheduledPeer == nil || !h.UnscheduledPeer(peer))
}

// link is what the connections from one local address share.
type link struct {
	egress
	host.Link
}

// link returns the one for a local address. Addresses that collide merely defer to each other, but loopback stands alone.
func (h *Host) link(local netip.Addr) *link {
	if local.IsLoopback() {
		return &h.links[0]
	}
	var hash uint
	for _, b := range local.As16() {
		hash = 31*hash + uint(b)
	}
	return &h.links[1+hash%uint(len(h.links)-1)]
}

// Config is shared by the connections of one listener or one dial, and never changes.
type Config struct {
	protocol.Settings
	Host      *Host
	Policy    func(now time.Duration) *flow.Rules // the one now in force
	MTU       int
	Scheduler *pdq.Receiver // may be nil
	Logger    *slog.Logger  // may be nil
	TLS       *tls.Config   // likewise. A dial gives its own to Handshake.Finish

	// Spare, if not nil, opens a socket that sends to one destination as the listener's does.
	Spare func(to netip.Addr) (Sender, error)

	Spin            time.Duration // how long a blocked caller reads before it sleeps
	BackgroundClose bool          // Close waits for nothing
}

// route describes the way to a peer, on which no IP packet may be larger than mtu.
func route(peer udpio.Path, mtu int) protocol.Route {
	const udp4, udp6 = 20 + 8, 40 + 8
	if peer.Remote.Addr().Is6() {
		return protocol.Route{Peer: path.Address(peer), MTU: mtu, Overhead: udp6}
	}
	return protocol.Route{Peer: path.Address(peer), MTU: mtu, Overhead: udp4}
}

// The ECN field of the IP header (RFC 3168).
const ect0, congestionExperienced = 0b10, 0b11

// TOS is the IP header's byte for a code point, on a packet that is ECN-capable or not.
func TOS(dscp uint8, capable bool) uint8 {
	if capable {
		return dscp<<2 | ect0
	}
	return dscp << 2
}

// Rank is the place in the host's own qdisc for a code point. One that bulk has gets no favour, however the policy uses it.
func Rank(rules *flow.Rules, dscp uint8) udpio.Rank {
	switch dscp {
	case rules.Table.DSCP(rules.Queues - 1):
		return udpio.Last
	case rules.Table.DSCP(0):
		return udpio.First
	}
	return udpio.Middle
}
