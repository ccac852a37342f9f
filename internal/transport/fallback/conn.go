package fallback

import (
	"cmp"
	"context"
	"crypto/tls"
	"io"
	"net"
	"net/netip"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/qclimb/qclimb/internal/transport/alarm"
	"github.com/qclimb/qclimb/internal/transport/protocol"
	"github.com/qclimb/qclimb/internal/transport/secure"
)

// WaitAcked asks the kernel again after a pause, which doubles from the first to the last.
const firstPause, lastPause = 50 * time.Microsecond, 10 * time.Millisecond

// Conn gives a TCP connection the methods of an endpoint.Stream, which describes them.
type Conn struct {
	*counted
	stream net.Conn  // that, or TLS on top of it
	tls    *tls.Conn // may be nil
	ended  func()    // likewise

	written, read atomic.Uint64 // by the application
	acked         atomic.Uint64 // of what TCP has carried, as last seen
	closed        atomic.Bool
	aborts        atomic.Bool // SetLinger has made Close do so
}

// counted knows how much has been written to the kernel.
type counted struct {
	*net.TCPConn
	carried atomic.Uint64
	guarded atomic.Bool // TLS says where the stream ends, so a FIN without that has cut it short
}

// Read keeps crypto/tls from taking a FIN between two records for the stream's end. After the real one it reads no more.
func (c *counted) Read(p []byte) (int, error) {
	n, err := c.TCPConn.Read(p)
	if err == io.EOF && c.guarded.Load() { //nolint:errorlint // only the bare value ends a stream
		err = protocol.ErrReset
	}
	return n, err
}

func (c *counted) Write(p []byte) (int, error) {
	n, err := c.TCPConn.Write(p)
	c.carried.Add(uint64(n))
	return n, err
}

// NewConn takes over a connection.
func NewConn(tcp *net.TCPConn) *Conn {
	raw := &counted{TCPConn: tcp}
	return &Conn{counted: raw, stream: raw}
}

// OnClose has ended called when the connection is closed.
func (c *Conn) OnClose(ended func()) { c.ended = ended }

// Secure shakes hands as one side of TLS, which is tls.Client or tls.Server. If that fails, the connection is closed.
func (c *Conn) Secure(ctx context.Context, timeout time.Duration, side func(net.Conn, *tls.Config) *tls.Conn, config *tls.Config) error {
	bounded, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	c.tls = side(c.counted, config)
	c.stream = c.tls
	c.guarded.Store(true)
	err := secure.Handshake(bounded, c.tls)
	if err == nil {
		return nil
	}
	_ = c.TCPConn.Close()
	if bounded.Err() != nil {
		return cmp.Or(ctx.Err(), protocol.ErrTimedOut)
	}
	return err
}

// ConnectionState returns nil without TLS.
func (c *Conn) ConnectionState() *tls.ConnectionState {
	if c.tls == nil {
		return nil
	}
	return new(c.tls.ConnectionState())
}

func (c *Conn) Read(p []byte) (int, error) {
	n, err := c.stream.Read(p)
	c.read.Add(uint64(n))
	return n, err
}

func (c *Conn) Write(p []byte) (int, error) {
	n, err := c.stream.Write(p)
	c.written.Add(uint64(n))
	return n, err
}

// CloseRead has Read return io.EOF where it would wait.
func (c *Conn) CloseRead() error {
	c.guarded.Store(false)
	return c.TCPConn.CloseRead()
}

// CloseWrite ends the stream of TLS too.
func (c *Conn) CloseWrite() error {
	if c.tls != nil {
		if err := c.tls.CloseWrite(); err != nil {
			return err
		}
	}
	return c.TCPConn.CloseWrite()
}

// SyscallConn hides the type that package os looks for. With that, io.Copy would send or splice a file past the counts.
func (c *Conn) SyscallConn() (syscall.RawConn, error) {
	raw, err := c.TCPConn.SyscallConn()
	return struct{ syscall.RawConn }{raw}, err
}

// Addresses returns both ends'.
func (c *Conn) Addresses() (local, remote netip.AddrPort) {
	return addrPort(c.LocalAddr()), addrPort(c.RemoteAddr())
}

func addrPort(address net.Addr) netip.AddrPort {
	tcp, _ := address.(*net.TCPAddr) // it is missing if the peer has already reset
	a := tcp.AddrPort()
	return netip.AddrPortFrom(a.Addr().Unmap(), a.Port())
}

// SetDeadlines takes a time of package alarm's, or protocol.Never.
func (c *Conn) SetDeadlines(at time.Duration, read, write bool) error {
	var t time.Time
	if at != protocol.Never {
		t = time.Now().Add(at - alarm.Now())
	}
	switch {
	case read && write:
		return c.SetDeadline(t)
	case read:
		return c.SetReadDeadline(t)
	}
	return c.SetWriteDeadline(t)
}

// Err returns net.ErrClosed once the application has closed the connection.
func (c *Conn) Err() error {
	if c.closed.Load() {
		return net.ErrClosed
	}
	return nil
}

// WaitAcked waits until the peer's kernel has all that was written before the call.
func (c *Conn) WaitAcked(ctx context.Context) error {
	written := c.carried.Load()
	for pause := firstPause; ; pause = min(2*pause, lastPause) {
		if err := c.countAcked(); c.acked.Load() >= written {
			return nil
		} else if err != nil {
			return err
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(pause):
		}
	}
}

// countAcked brings acked up to date, and returns why it will rise no more. A Write under way only makes it too low.
func (c *Conn) countAcked() error {
	written := c.carried.Load()
	waiting, err := unacknowledged(c.TCPConn)
	for acked := written - min(waiting, written); ; {
		if old := c.acked.Load(); acked <= old || c.acked.CompareAndSwap(old, acked) {
			return err
		}
	}
}

// SetLinger is TCP's. After 0, Close must not send TLS's last alert, or the peer would read a whole stream.
func (c *Conn) SetLinger(seconds int) error {
	c.aborts.Store(seconds == 0)
	return c.TCPConn.SetLinger(seconds)
}

// Close returns once the kernel has all that it must deliver: at once, or within 5 s if TLS's last alert finds no room.
// Only the first call returns true.
func (c *Conn) Close(abort bool) (first bool, err error) {
	if closed := c.closed.Swap(true); closed {
		return false, net.ErrClosed
	}
	if c.ended != nil {
		defer c.ended()
	}
	_ = c.countAcked() // for the last time
	if abort {
		_ = c.SetLinger(0) // fails only if the connection already has
	}
	if c.aborts.Load() || abort || c.tls == nil {
		return true, c.TCPConn.Close()
	}
	return true, c.tls.Close()
}

// AfterEnd calls f. It follows Close, and what the kernel does after that cannot be seen.
func (*Conn) AfterEnd(f func()) { f() }

// Stats has only the counts of bytes. With TLS, those that are acknowledged may be too few by the size of its records' headers.
func (c *Conn) Stats() protocol.Stats {
	_ = c.countAcked() // the last count stands
	written := c.written.Load()
	acked := written - min(c.carried.Load()-min(c.acked.Load(), c.carried.Load()), written)
	return protocol.Stats{BytesSent: written, BytesAcked: acked, BytesReceived: c.read.Load(), TCP: true}
}
