// Package conn offers the transport as a [net.Conn] and a [net.Listener].
// Most programs reach these types through package qclimb, which has the same names.
//
// A connection has no goroutine of its own. Write sends from the caller's, a blocked
// call reads the socket, and one timer does the rest.
package conn

import (
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/qclimb/qclimb/internal/transport/endpoint"
	"github.com/qclimb/qclimb/internal/transport/fallback"
	"github.com/qclimb/qclimb/internal/transport/flow"
	"github.com/qclimb/qclimb/internal/transport/protocol"
)

// Conn is a reliable byte stream. It implements [net.Conn], and its methods may be called
// from many goroutines. Its errors are [*net.OpError] around the values that TCP gives.
//
// A Conn must be closed: the garbage collector does not do it.
type Conn struct {
	carrier  carrier
	setup    *setup
	network  string
	observed *observed // nil with no Observer

	writing sync.Mutex // keeps each Write whole
}

var _ net.Conn = (*Conn)(nil)

// carrier is what a Conn is a facade for: an *endpoint.Stream, which describes each method, or a *fallback.Conn.
type carrier interface {
	io.ReadWriter
	Addresses() (local, remote netip.AddrPort)
	SetDeadlines(at time.Duration, read, write bool) error
	WaitAcked(ctx context.Context) error
	Stats() protocol.Stats
	ConnectionState() *tls.ConnectionState

	CloseRead() error
	CloseWrite() error
	Close(abort bool) (first bool, err error)
	AfterEnd(f func())

	SetLinger(seconds int) error
	SetKeepAlive(on bool) error
	SetKeepAlivePeriod(period time.Duration) error
	SetNoDelay(on bool) error
	SetReadBuffer(bytes int) error
	SetWriteBuffer(bytes int) error
}

// newConn wraps a connection that has just opened. The predictor files its flows under the peer's name.
func (s *setup) newConn(driver *endpoint.Stream, network string, peer fmt.Stringer) *Conn {
	c := &Conn{carrier: driver, setup: s, network: network}
	var estimator flow.Estimator
	if s.predictor != nil {
		estimator = s.predictor.Stream(peer.String())
	}
	if s.observer != nil {
		c.observed = newObserved(c, s.observer, estimator)
		estimator = c.observed
	}
	driver.SetEstimator(estimator)
	return c
}

// newTCPConn does the same for TCP.
func (s *setup) newTCPConn(tcp *fallback.Conn, network string) *Conn {
	c := &Conn{carrier: tcp, setup: s, network: network}
	if s.observer != nil {
		c.observed = newObserved(c, s.observer, nil)
	}
	overTCP.Add(c)
	return c
}

// update tells the stream something of its flows. TCP has no use for that.
func (c *Conn) update(call func(protocol.Stream) error) error {
	if driver, ok := c.carrier.(*endpoint.Stream); ok {
		return driver.Update(call)
	}
	return c.carrier.(*fallback.Conn).Err()
}

// check returns net.ErrClosed once the application has closed the connection.
func (c *Conn) check() error { return c.update(func(protocol.Stream) error { return nil }) }

// IsTCP reports whether the connection is over TCP, as [Config.TCPFallback] allows.
func (c *Conn) IsTCP() bool {
	_, tcp := c.carrier.(*fallback.Conn)
	return tcp
}

// ConnectionState returns what [tls.Conn]'s does, or nil without [Config.TLS].
//
// It is a pointer because net/http takes any connection whose method returns a value for an encrypted one.
// Package qhttp fills in a request's TLS field.
func (c *Conn) ConnectionState() *tls.ConnectionState { return c.carrier.ConnectionState() }

// LocalAddr returns this end's present address: a [*net.TCPAddr] if the network had one of
// the "tcp" names, so that programs written for TCP keep working, and otherwise a [*net.UDPAddr].
func (c *Conn) LocalAddr() net.Addr {
	local, _ := c.carrier.Addresses()
	return netAddr(c.network, local)
}

// RemoteAddr returns the peer's present address, of the same type as LocalAddr's.
func (c *Conn) RemoteAddr() net.Addr {
	_, remote := c.carrier.Addresses()
	return netAddr(c.network, remote)
}

// Read reads from the stream. It returns [io.EOF] only after the whole stream; one cut short ends in an error.
func (c *Conn) Read(p []byte) (int, error) {
	if len(p) > 0 {
		c.observed.awaitOpened()
	}
	n, err := c.carrier.Read(p)
	return n, c.opError("read", err)
}

// SetDeadline sets both the read and the write deadline.
func (c *Conn) SetDeadline(t time.Time) error {
	return c.opError("set", c.carrier.SetDeadlines(instant(t), true, true))
}

// SetReadDeadline sets when Read fails with [os.ErrDeadlineExceeded]. The zero time means never.
func (c *Conn) SetReadDeadline(t time.Time) error {
	return c.opError("set", c.carrier.SetDeadlines(instant(t), true, false))
}

// SetWriteDeadline sets when Write fails with [os.ErrDeadlineExceeded]. The zero time means never.
// The bytes that such a Write counts as written are still delivered.
func (c *Conn) SetWriteDeadline(t time.Time) error {
	return c.opError("set", c.carrier.SetDeadlines(instant(t), false, true))
}

// instant converts a deadline by way of the present, because t may be in wall time, which may have been stepped since we began.
func instant(t time.Time) time.Duration {
	const century = 100 * 365 * 24 * time.Hour
	if t.IsZero() {
		return protocol.Never
	}
	left := min(max(time.Until(t), -1), century)
	return process.Now() + left
}

// Stats returns the connection's counters. It may be called after Close.
func (c *Conn) Stats() Stats { return Stats(c.carrier.Stats()) }

// Stats counts what one end of a connection has done since it opened. The streams of a multiplexed connection have
// its RTT, Window and MTU. A packet that they share, or that is the connection's own, is counted for just one of them.
type Stats struct {
	BytesSent     uint64 // of the stream, not counting retransmissions
	BytesAcked    uint64 // that the peer has received in order
	BytesReceived uint64 // that Read has returned
	BytesMarked   uint64 // sent, and reported to have arrived with an ECN mark

	PacketsSent     uint64    // of every kind
	PacketsByLevel  [8]uint64 // data packets sent at each level, best first
	PacketsReceived uint64
	PacketsRefused  uint64 // malformed, stray or beyond a limit; and with TLS, changed, forged or replayed

	PacketsLost             uint64 // data packets taken for lost
	Retransmissions         uint64 // data packets sent again
	SpuriousRetransmissions uint64 // those that the peer already had
	Probes                  uint64 // small packets sent to ask for an acknowledgement
	Timeouts                uint64 // losses that no gap revealed

	Flows          uint64 // that the outgoing stream has been cut into
	FlowsPredicted uint64 // those for which the forest's bounds were trusted

	// These are how long written bytes could not leave, up to now. Each moment counts towards one at most.
	WindowWait time.Duration // for the congestion or the delay window: the path was full
	CreditWait time.Duration // for the receiving host's credit, or a scheduled flow's rate
	ReaderWait time.Duration // for flow control: the peer's application had yet to read
	SocketWait time.Duration // for room in this host's socket
	TurnWait   time.Duration // behind this process's other flows, or the connection's other streams

	RTT    time.Duration // smoothed, at the top level; zero until measured
	Window int           // the congestion window, in bytes
	MTU    int           // the largest IP packet now sent

	TCP         bool // the connection is plain TCP, which has only BytesSent, BytesAcked and BytesReceived
	Multiplexed bool // it is a stream of a connection that others may share
}
