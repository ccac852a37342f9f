// Package inspect lets the module's own tools see a process's connections, so that users are offered no such API.
package inspect

import (
	"iter"
	"net"
	"net/netip"
	"time"

	"github.com/qclimb/qclimb/internal/transport/protocol/stream"
)

// Package conn sets these. No lock is held while a sequence yields, and its value is good only until the next.
var (
	// Listeners yields those that are open, or still have connections.
	Listeners iter.Seq[*Listener]
	// Conns yields each connection, and then its streams if it is multiplexed.
	Conns iter.Seq[*Conn]

	// TimeAll has a Recorder told of the flows that any connection begins from now on. It replaces an earlier one.
	TimeAll func(Recorder)
	// Time adds one for the flows of a *conn.Conn.
	Time func(net.Conn, Recorder)
)

// Recorder is told of outgoing flows, once they are over. It runs under their connection's lock, so it must be
// brief, take only locks that are leaves, and not keep the pointer.
type Recorder interface{ Record(*Flow) }

// Transport is what carries a Conn.
type Transport string

// The transports. TLS may be on any.
const (
	Plain       Transport = "plain"       // a connection with one stream
	Multiplexed Transport = "multiplexed" // a connection that streams share
	Stream      Transport = "stream"      // one of those
	TCP         Transport = "tcp"
)

// Identity says whose the figures are. It leaves out the connection's ID, which is what keeps strangers from forging its packets.
type Identity struct {
	Local     netip.AddrPort `json:"local"`
	Peer      netip.AddrPort `json:"peer"`
	Transport Transport      `json:"transport"`
	Stream    uint64         `json:"stream,omitzero"` // numbers a connection's streams, at this end alone
	TLS       bool           `json:"tls"`
	Name      string         `json:"name,omitzero"` // in the peer's certificate, or else the one that it dialled
	Label     string         `json:"label,omitzero"`
}

// Waits are those of conn.Stats.
type Waits struct {
	Window time.Duration `json:"window_ns"`
	Credit time.Duration `json:"credit_ns"`
	Reader time.Duration `json:"reader_ns"`
	Socket time.Duration `json:"socket_ns"`
	Turn   time.Duration `json:"turn_ns"`
}

// WaitsOf converts the core's.
func WaitsOf(w stream.Waited) Waits {
	return Waits{w.For(stream.Window), w.For(stream.Credit), w.For(stream.Reader), w.For(stream.Socket), w.For(stream.Turn)}
}

// InOrder is the reverse.
func (w Waits) InOrder() stream.Waited {
	return stream.Waited{w.Window, w.Credit, w.Reader, w.Socket, w.Turn}
}

// Total is their sum.
func (w Waits) Total() time.Duration { return w.Window + w.Credit + w.Reader + w.Socket + w.Turn }

// Conn is a connection or a stream, as it is now. A multiplexed connection leaves the counters to its streams.
type Conn struct {
	Identity
	Streams int `json:"streams,omitzero"`

	RTT     time.Duration `json:"rtt_ns"`
	Window  int           `json:"window_bytes"`  // the lesser of the congestion and the delay window
	Credit  int64         `json:"credit_bytes"`  // or -1, if the peer sets no bound
	Level   int           `json:"level"`         // of the latest new data
	Backlog int64         `json:"backlog_bytes"` // written or being written, and not yet acknowledged

	Sent     uint64 `json:"sent_bytes"`
	Received uint64 `json:"received_bytes"`
	Lost     uint64 `json:"lost_packets"`
	Waiting  string `json:"waiting,omitzero"` // the present cause
	Waits    Waits  `json:"waits"`

	// Flow is the oldest that no Recorder has been told of, unless its Size is 0.
	Flow Flow `json:"-"`
}

// FlowState is how far a flow has come.
type FlowState string

// The states.
const (
	Sending   FlowState = "sending"
	Delivered FlowState = "delivered"
	Failed    FlowState = "failed"
)

// Flow lasts from its first Write until its last byte is acknowledged.
type Flow struct {
	Identity
	State FlowState     `json:"state"`
	Size  int64         `json:"size_bytes"`
	Took  time.Duration `json:"took_ns"`
	Age   time.Duration `json:"age_ns"` // since it ended
	RTT   time.Duration `json:"rtt_ns"`
	Waits Waits         `json:"waits"` // of its stream, while it lasted
}

// Listener has part of conn.ListenerStats.
type Listener struct {
	Address          netip.AddrPort `json:"address"`
	TLS              bool           `json:"tls"`
	Closed           bool           `json:"closed"`
	Open             int            `json:"open"`
	Waiting          int            `json:"waiting"`
	Buffered         int64          `json:"buffered_bytes"`
	Refused          uint64         `json:"refused_dials"`
	FailedHandshakes uint64         `json:"failed_handshakes"`
	SocketDrops      uint64         `json:"socket_drops"`
}
