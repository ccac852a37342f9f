// Package protocol is one connection's state machine. It has no sockets, goroutines, locks or clock:
// time comes in as an argument, and packets, the next deadline and events go out as data.
//
// Towards the network a driver makes six calls. Receive, Tick and PathChanged tell a Conn what has
// happened; after those, or the application's calls on its Stream, the driver calls Transmit until
// that has no more, and then Events and Deadline.
//
// The state is in three scopes, each a package of parts that know nothing of their owner: host for what
// connections share, path and recovery for one connection, and stream for its bytes. Conn joins them up.
// A multiplexed connection has many streams, which package mux keeps.
package protocol

import (
	"time"

	"github.com/qclimb/qclimb/congestion"
	"github.com/qclimb/qclimb/internal/transport/flow"
	"github.com/qclimb/qclimb/internal/transport/pdq"
	"github.com/qclimb/qclimb/internal/transport/protocol/host"
	"github.com/qclimb/qclimb/internal/transport/protocol/mux"
	"github.com/qclimb/qclimb/internal/transport/protocol/path"
	"github.com/qclimb/qclimb/internal/transport/protocol/recovery"
	"github.com/qclimb/qclimb/internal/transport/protocol/stream"
	"github.com/qclimb/qclimb/internal/transport/seal"
)

// Never is the deadline of a connection that waits for nothing.
const Never = host.Never

// How a connection or a call fails.
var (
	ErrRefused    = stream.ErrRefused
	ErrReset      = stream.ErrReset
	ErrTimedOut   = stream.ErrTimedOut
	ErrBrokenPipe = stream.ErrBrokenPipe
	ErrTerminated = stream.ErrTerminated
)

// Settings are shared by many connections, and never change.
type Settings struct {
	host.Retries
	Rules                     *flow.Rules                  // that a connection starts with
	NewController             func() congestion.Controller // nil is the default
	Unguessable               func() uint64
	SendBuffer, ReceiveBuffer int
	FixedSend, FixedReceive   bool          // the application has chosen that size, so it need not be earned
	KeepAlive                 time.Duration // zero is half of the peer timeout, and less is none
	FixedAddress              bool          // a dialler may not move
	Memory                    *host.Memory  // nil is unlimited
	FlowSizes                 *flow.Host    // may be nil, if no policy has host queues
	WallClock                 time.Duration // less the time that the core is given

	// Streams has a dialler offer to multiplex, unless it is 0. For a listener it is host.Limits.WaitingStreams.
	Streams int

	handshaking bool // they are for the connection that carries a TLS handshake
}

// Route is what the driver knows of the way to a peer as a connection begins.
type Route struct {
	Peer     path.Address
	MTU      int // the largest IP packet that may ever be sent
	Overhead int // the IP and UDP headers
}

// Conn is one end of a connection. Its methods must be called one at a time.
type Conn struct {
	settings *Settings
	id       uint64
	accepted bool  // it is the listener's end
	moved    bool  // the peer has, since the last Events
	rank     uint8 // the host's level for the latest new data
	lane     uint8 // and the network's
	state    state
	err      error // why it failed

	// The connection's parts.
	keys       *seal.Keys // nil unless it is sealed
	handshake  handshake
	liveness   liveness
	linger     linger
	persist    persist
	peer       path.Validator
	mtu        path.MTU
	ecn        path.ECN
	trains     path.Trains
	congestion path.Congestion
	lanes      recovery.Lanes
	acker      recovery.Acker
	control    control

	// Its part in the hosts' scheduling. Without a link it has none.
	link   *host.Link
	wake   func()
	least  path.LeastRTT
	credit credit
	bulk   *bulk // nil until it is needed
	grants grants
	retry  retryTurn

	// It carries one stream, or those of a mux. Then the one only counts the offsets that arrive, and holds the rules.
	stream stream.Stream
	mux    *mux.Mux

	// PDQ's parts are nil until they are used.
	schedule *schedule
	granter  *pdq.Granter

	unasked int // bytes sent since an Ack was last asked for
}

func newConn(now time.Duration, settings *Settings, route Route, id uint64) *Conn {
	c := &Conn{
		settings: settings, id: id,
		liveness: newLiveness(now, settings), stream: settings.newStream(route),
		linger:  linger{giveUpAt: Never},
		persist: persist{at: Never},
		credit:  credit{limit: noCredit},
		peer:    path.NewValidator(route.Peer), mtu: path.NewMTU(route.MTU, route.Overhead),
		congestion: path.NewCongestion(settings.NewController),
		lanes:      recovery.NewLanes(&settings.Retries), acker: recovery.NewAcker(),
	}
	c.lanes.SetQueues(settings.Rules.Queues)
	c.account()
	return c
}

func (s *Settings) newStream(route Route) stream.Stream {
	return stream.Stream{
		Recv: stream.NewReceiver(s.Terms(route).Window), Flows: flow.NewTagger(s.Rules, nil, s.FlowSizes),
		SendBuffer: stream.NewBuffer(s.SendBuffer, s.FixedSend), ReceiveBuffer: stream.NewBuffer(s.ReceiveBuffer, s.FixedReceive),
	}
}

// account brings the one stream's part in the budget for memory up to date.
func (c *Conn) account() {
	if c.mux == nil { // a program may drop a dialled connection that has failed, and the budget would never hear of that
		c.stream.Account(c.settings.Memory, c.state.over() && !c.accepted)
	}
}

// offsets returns how far the connection has come in sending.
func (c *Conn) offsets() stream.Offsets {
	if c.mux != nil {
		return c.mux.Offsets()
	}
	return c.stream.Send.Offsets()
}

// Rules returns the policy in force.
func (c *Conn) Rules() *flow.Rules { return c.stream.Flows.Rules() }

// ID returns the ID that the connection's packets now carry.
func (c *Conn) ID() uint64 { return c.id }

// Peer returns where they go.
func (c *Conn) Peer() path.Address { return c.peer.Current() }

// SetRules changes the policy, for the bytes that are yet to be sent.
func (c *Conn) SetRules(rules *flow.Rules) {
	c.stream.Flows.SetRules(rules)
	c.lanes.SetQueues(rules.Queues)
}

// Join has the connection's flows take turns with the others on a link. Transmit must follow each call of wake.
func (c *Conn) Join(link *host.Link, wake func()) { c.link, c.wake = link, wake }

// SetGranter has the peer's scheduled flows wait their turn at this host's link.
func (c *Conn) SetGranter(g *pdq.Granter) { c.granter = g }

// Events is what a driver must know after a change.
type Events struct {
	// These hold for as long as they are true.
	Connected  bool // the listener has answered, whatever has happened since
	Ended      bool // the connection is over, and has no more to transmit
	Backlogged bool // bytes are waiting for an Ack before they can be sent
	AckClocked bool // and some are in flight, so one is coming
	MidFlow    bool // more than a packet is on its way, in either direction
	Silent     bool // lane after lane has timed out, with nothing acknowledged in between

	Rank                uint8        // the level in the host's own queues of the latest data sent
	FailedLanes         recovery.Set // have stayed silent while the path worked
	DropsECN, ClearsECN bool         // the path does
	DropsTrains         bool         // likewise

	// These are reported once.
	Moved, MTUShrank bool
}

// Events returns the connection's state, and what has happened since the last call.
func (c *Conn) Events() Events {
	at, moved := c.offsets(), c.moved
	c.moved = false
	dropsECN, clearsECN := c.ecn.Fault()
	return Events{
		Connected: c.handshake.answered(), Ended: c.state == ended,
		Backlogged: at.Sent < at.Written, AckClocked: at.Sent < at.Written && c.lanes.InFlight() > 0,
		MidFlow: c.stream.Expectation.MidFlow() || c.lanes.InFlight() > c.mtu.Payload(),
		Silent:  c.lanes.Silent() && !c.state.over(), Rank: c.rank, FailedLanes: c.lanes.Failed(),
		DropsECN: dropsECN, ClearsECN: clearsECN, DropsTrains: c.trains.Dropped(), Moved: moved, MTUShrank: c.mtu.TakeShrank(),
	}
}
