// Package udpio provides UDP sockets that send and receive in batches, carry a
// TOS byte with every datagram and report ICMP errors.
//
// Linux has a fast path: sendmmsg, recvmmsg, GSO, GRO and the error queue. Other
// systems take the portable path, one datagram per call, which Linux can be made
// to take too. A train is a run of equal-sized datagrams in one buffer, as GSO
// sends and GRO delivers them. poller.go tells who reads a socket.
package udpio

import (
	"math/bits"
	"net/netip"
	"runtime"
	"syscall"
	"time"
)

// The limits of one train, which are those of one GSO send.
const (
	MaxSegments = 64
	MaxTrain    = 65507
)

// receiveSize holds the largest datagram and the largest GRO train.
const receiveSize = 64 << 10

// Options configures a socket. The zero value is valid.
type Options struct {
	// Portable forces the portable path, as does QCLIMB_PORTABLE=1 in the environment.
	Portable bool
	// ReceiveBuffer and SendBuffer request SO_RCVBUF and SO_SNDBUF. Zero keeps the
	// default. The system may grant less; Features tells.
	ReceiveBuffer, SendBuffer int
	// UsualTOS is the TOS that most of a connected socket's trains will have, if not zero, and UsualRank their
	// Rank. On Linux those then need no control message, which lets the kernel use its cached route.
	UsualTOS  uint8
	UsualRank Rank
	// Control is as in net.Dialer. It runs after this package has set its options.
	Control func(network, address string, c syscall.RawConn) error
}

// Features says what a socket can do.
type Features struct {
	GSO, GRO                         bool
	SendsDSCP, SendsECN, ReceivesECN bool
	// Quotes means that a Report carries whatever the ICMP message quoted, so an
	// empty Quote is the doing of that message's sender and proves nothing.
	Quotes bool
	// ReceiveBuffer and SendBuffer are the system's own figures, or 0 if unknown.
	// Linux doubles a request, and charges its bookkeeping to the buffer.
	ReceiveBuffer, SendBuffer int
}

// A Path names both ends of a datagram's journey. IPv4 addresses are never
// mapped into IPv6, and link-local IPv6 addresses have a zone.
type Path struct {
	Remote netip.AddrPort
	// Local is the address that the peer dialled. It is zero except on a wildcard listener.
	Local netip.Addr
}

// Incoming is a train of datagrams from one peer. Empty datagrams are not delivered.
type Incoming struct {
	Path Path
	// Data is valid only until the Handler returns.
	Data []byte
	// Segment is the size of every datagram but the last, which may be shorter.
	// It is always positive.
	Segment int
	TOS     uint8
	// Waited is how long the train lay in the socket before it was read. It is 0 if unknown:
	// on the portable path, and just after the wall clock has been stepped.
	Waited time.Duration
}

// A Route is a Path and what sending has taught us about it. Its owner must not
// use it in two calls at once, and should make a new one when the Path changes.
type Route struct {
	Path  Path
	noGSO bool
}

// Segments reports whether GSO has yet to fail on the route.
func (r *Route) Segments() bool { return !r.noGSO }

// Outgoing is a train of at most MaxSegments datagrams and MaxTrain bytes.
type Outgoing struct {
	// Route is required. A connected socket ignores its Path.
	Route *Route
	Data  []byte
	// Segment is the size of every datagram but the last. Zero means one datagram.
	Segment int
	TOS     uint8
	Rank    Rank
}

// A Rank is a train's place in the host's own qdisc. It has an effect where [Ranks] holds, unless Options.Control has set SO_PRIORITY.
type Rank uint8

// The ranks. Linux derives an unranked IPv4 packet's place from the old meaning of its TOS bits.
const (
	Unranked Rank = iota
	First
	Middle
	Last
)

// datagramAt returns the train's datagram that starts at offset.
func (o *Outgoing) datagramAt(offset int) []byte {
	data := o.Data[offset:]
	if o.Segment > 0 && o.Segment < len(data) {
		return data[:o.Segment]
	}
	return data
}

// ReportKind classifies a Report.
type ReportKind uint8

// The kinds of Report.
const (
	Refused     ReportKind = iota + 1 // nothing listens on the peer's port
	TooBig                            // a link on the path has a smaller MTU
	Unreachable                       // any other ICMP error
)

// A Report is an ICMP error about a datagram that this socket sent, or so the
// error claims: anyone can forge one.
type Report struct {
	Kind   ReportKind
	Remote netip.AddrPort
	// Quote is the start of the datagram's payload, or empty if the system gives
	// none. It is valid only until the Handler returns.
	Quote []byte
	// MTU is the IP MTU named by a TooBig report, or 0 if unknown.
	MTU int
	// Err is the errno. For Refused it is ErrRefused on every system.
	Err error
}

// A Handler takes what a socket receives. It is called from one goroutine at a time, except by Assist,
// and may call Send and Stop, but not Close.
type Handler interface {
	HandleBatch([]Incoming)
	HandleReport(Report)
}

// coresPerReader is about how many it takes to serve the requests that one can read.
const coresPerReader = 4

// Readers returns how many goroutines are worth having for a process's packets: a power of two, up to most.
func Readers(most int) int {
	return 1 << (bits.Len(uint(min(max(runtime.GOMAXPROCS(0)/coresPerReader, 1), most))) - 1)
}
