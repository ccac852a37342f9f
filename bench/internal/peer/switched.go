package peer

import (
	"fmt"
	"net"
	"strings"

	"github.com/qclimb/qclimb"
	"github.com/qclimb/qclimb/internal/lab/fct"
	"github.com/qclimb/qclimb/internal/test/certs"
	"github.com/qclimb/qclimb/internal/transport/endpoint"
	"github.com/qclimb/qclimb/priority"
)

// SealedName is that of the peer with Config.TLS.
const SealedName = "qclimb-tls"

// Switched is a Peer as it is set up behind a switch.
type Switched struct {
	Peer
	About   string
	Sysctls map[string]string // for each host's namespace
	Oracle  Oracle
	Pulls   bool // the client, knowing each size, asks for long replies piece by piece

	// Its server writes so many bytes of a reply first, and then so many at a time, unless they are zero.
	Header, Piece int64
}

// Oracle says how a peer's replies are tagged from their true sizes, by [SetDSCP].
type Oracle int

// The zero Oracle tags nothing.
const (
	FittedOracle  Oracle = iota + 1 // by thresholds fitted to the trial's own flows
	DefaultOracle                   // by qclimb's default thresholds
)

// AllSwitched returns the peers of the switch benchmark.
func AllSwitched() []Switched {
	variant := func(name, about string, policy priority.Policy) Switched {
		return Switched{Peer: newProduct(name, qclimb.Config{Policy: policy}), About: about}
	}
	standIn := func(name, about string, policy priority.Policy) Switched {
		return Switched{Peer: unscheduled(name, policy), About: about + "; hosts do not order flows"}
	}
	all := []Switched{
		{Peer: plain, About: "plain Dial and Listen, which use eight queues"},
		{Peer: newProduct(SealedName, qclimb.Config{TLS: certs.Config()}), About: "with Config.TLS"},
		{Peer: newProduct("qclimb-header", qclimb.Config{}), Header: 13, About: "each reply is a header and then a body, as with net.Buffers"},
		{Peer: newProduct("qclimb-4k", qclimb.Config{}), Piece: 4 << 10, About: "each reply is in pieces of 4 KiB, as from a bufio.Writer"},
		{Peer: newProduct("qclimb-16k", qclimb.Config{}), Header: 1 << 10, Piece: 16 << 10, About: "1 KiB and then pieces of 16 KiB, like TLS records"},
		variant("qclimb-4q", "with four queues", priority.Policy{Queues: 4}),
		variant("qclimb-2q", "with two queues", priority.Policy{Queues: 2}),
		variant("write-only", "qclimb with the Write length but no forest", priority.Policy{IgnorePredictions: true}),
		standIn("switch-only", "qclimb with its default policy", priority.Policy{}),
		standIn("forest-only", "qclimb with the forest but no Write length", priority.Policy{IgnoreWriteLength: true}),
		standIn("pias", "qclimb with neither: demotion by bytes sent", priority.Policy{IgnorePredictions: true, IgnoreWriteLength: true}),
		standIn("dctcp", "qclimb with one queue", priority.Policy{Queues: 1}),
	}
	for _, tcp := range kernelTCPs {
		all = append(all, Switched{Peer: tcp, About: tcp.about, Sysctls: tcp.sysctls(), Oracle: tcp.oracle, Pulls: tcp.pulls})
	}
	return append(all,
		Switched{Peer: newQUIC(), About: "with ECN, GSO and 16 MB windows; it always encrypts"},
		// It has no congestion control in this mode, so the window is what keeps it from filling the port.
		Switched{Peer: kcpPeer{intervalMillis: 10, window: 32}, About: "in its fastest mode, with immediate ACKs and a window of 32"})
}

// FindSwitched returns the peer of that name.
func FindSwitched(name string) (Switched, error) {
	var names []string
	for _, p := range AllSwitched() {
		if p.Name() == name {
			return p, nil
		}
		names = append(names, p.Name())
	}
	return Switched{}, fmt.Errorf("no peer is called %q: use %s", name, strings.Join(names, ", "))
}

// Choice names a peer to another process. With a Policy it is qclimb, whatever the name,
// standing in for a scheme whose hosts do not order flows.
type Choice struct {
	Name   string
	Policy *priority.Policy
}

// Find returns the peer.
func (c Choice) Find() (Switched, error) {
	if c.Policy == nil {
		return FindSwitched(c.Name)
	}
	return Switched{Peer: unscheduled(c.Name, *c.Policy)}, nil
}

// Counters returns what an open connection has sent. They are zero for quic-go and kcp-go.
func Counters(conn net.Conn) (fct.Counters, error) {
	switch conn := conn.(type) {
	case *qclimb.Conn:
		s := conn.Stats()
		return fct.Counters{
			PacketsSent: s.PacketsSent, PacketsLost: s.PacketsLost, Retransmissions: s.Retransmissions,
			SpuriousRetransmissions: s.SpuriousRetransmissions, Timeouts: s.Timeouts,
		}, nil
	case *net.TCPConn:
		return tcpCounters(conn)
	}
	return fct.Counters{}, nil
}

// unscheduledHost is shared as the process's own is, so that a full link still serves connections by level.
var unscheduledHost = &endpoint.Host{Clock: endpoint.SystemClock{}, Unscheduled: true}

// unscheduled returns a peer that leaves the order of flows to the switch.
func unscheduled(name string, policy priority.Policy) product {
	p := newProduct(name, qclimb.Config{Policy: policy})
	p.host = unscheduledHost
	return p
}
