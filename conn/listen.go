package conn

import (
	"cmp"
	"context"
	"crypto/tls"
	"math"
	"net"
	"net/netip"
	"os"
	"slices"
	"syscall"
	"time"

	"github.com/qclimb/qclimb/internal/transport/endpoint"
	"github.com/qclimb/qclimb/internal/transport/fallback"
	"github.com/qclimb/qclimb/internal/transport/protocol/host"
	"github.com/qclimb/qclimb/internal/transport/secure"
)

const (
	defaultBacklog     = 4096
	defaultMaxConns    = 1 << 16
	defaultMaxBuffered = 1 << 30
)

// ListenConfig opens listeners. The zero value is ready.
type ListenConfig struct {
	// Config applies to each accepted connection.
	Config Config

	// Backlog bounds the connections that wait for Accept. Further dials wait and retry. Zero means 4,096.
	// A multiplexed connection may have as many streams waiting, up to 1,024.
	Backlog int

	// MaxConns bounds the open connections, where each stream of a multiplexed one counts. Further dials are refused. Zero means 65,536.
	MaxConns int

	// MaxBufferedBytes bounds the memory for all connections' data together, beyond 32 KiB each.
	// As it fills, those that hold most get no more. Zero means 1 GiB, which is also what a process's dialled connections share.
	MaxBufferedBytes int64

	// ReusePort lets several listeners have the port at once, if all set it and are one user's. It sets
	// SO_REUSEPORT, which Control may do instead. Open the new one before you close the old, and no dial fails. It needs Linux.
	ReusePort bool

	// Control is called on each socket before it is bound, as in [net.ListenConfig]. On Linux a
	// listener has a UDP socket for every four cores, unless the first has SO_REUSEPORT.
	Control func(network, address string, c syscall.RawConn) error
}

// Listener accepts connections on one UDP port, and with [Config.TCPFallback] on a TCP port too. It implements [net.Listener].
type Listener struct {
	driver  *endpoint.Listener[*Conn]
	tcp     *fallback.Listener // may be nil
	network string
	memory  *host.Memory
}

var _ net.Listener = (*Listener)(nil)

// Listen returns a [*Listener]. The network is "tcp", "tcp4" or "tcp6", or the same with "udp";
// all mean qclimb over UDP. The address is as for [net.Listen]. Once it has returned, ctx has no effect.
func (lc *ListenConfig) Listen(ctx context.Context, network, address string) (net.Listener, error) {
	return lc.listen(ctx, network, func(s *setup) (*sockets, error) { return lc.bind(ctx, s, network, address) })
}

// FileListener returns a [*Listener] on a UDP socket that is already bound, such as one from systemd. With
// [Config.TCPFallback] it also needs a listening TCP socket, in either order. As with [net.FileListener],
// it takes copies, and the files are the caller's to close. Its addresses are those of the network "tcp".
//
// After Close it leaves dials unanswered, so that they wait for the socket's next listener.
func (lc *ListenConfig) FileListener(files ...*os.File) (net.Listener, error) {
	return lc.listen(context.Background(), "tcp", func(s *setup) (*sockets, error) { return lc.inherit(s, files) })
}

func (lc *ListenConfig) listen(ctx context.Context, network string, open func(*setup) (*sockets, error)) (net.Listener, error) {
	l, err := lc.start(ctx, network, open)
	if op, ok := err.(*net.OpError); ok { //nolint:errorlint // only the outermost is renamed
		op.Net = network
		return nil, op
	}
	if err != nil {
		return nil, &net.OpError{Op: "listen", Net: network, Err: err}
	}
	return l, nil
}

func (lc *ListenConfig) start(ctx context.Context, network string, open func(*setup) (*sockets, error)) (*Listener, error) {
	_, networkErr := family(network)
	setup, configErr := lc.Config.compile(ctx)
	limits := host.Limits{Backlog: cmp.Or(lc.Backlog, defaultBacklog), MaxConns: cmp.Or(lc.MaxConns, defaultMaxConns)}
	l := &Listener{network: network, memory: &host.Memory{Limit: cmp.Or(lc.MaxBufferedBytes, defaultMaxBuffered)}}
	err := cmp.Or(networkErr, configErr,
		within("Backlog", limits.Backlog, 1, math.MaxInt32),
		within("MaxConns", limits.MaxConns, 1, math.MaxInt32),
		within("MaxBufferedBytes", l.memory.Limit, 1, math.MaxInt64))
	if err != nil {
		return nil, err
	}
	if setup.TLS != nil {
		if err := secure.Check(setup.TLS, true); err != nil {
			return nil, err
		}
		setup.TLS = secure.ForListener(setup.TLS)
	}
	setup.Memory = l.memory
	sockets, err := open(setup)
	if err != nil {
		return nil, err
	}
	setup.Spare = func(to netip.Addr) (endpoint.Sender, error) { return sockets.udp.Spare(to) }
	l.driver, err = endpoint.Listen(&setup.Config, sockets.shards(), sockets.neighbours, limits, func(accepted *endpoint.Stream) *Conn {
		_, remote := accepted.Addresses()
		c := setup.newConn(accepted, network, remote.Addr())
		c.observed.openLater()
		return c
	})
	if err != nil {
		sockets.close()
		return nil, err
	}
	if sockets.tcp != nil {
		l.tcp = fallback.Serve(sockets.tcp, func(open context.Context, tcp *net.TCPConn) host.Verdict { return l.adopt(open, setup, tcp) })
	}
	return l, nil
}

// adopt offers a TCP connection for Accept. Its TLS handshake, if there is one, ends with the context.
func (l *Listener) adopt(open context.Context, setup *setup, raw *net.TCPConn) host.Verdict {
	tcp := fallback.NewConn(raw)
	_, remote := tcp.Addresses()
	adoption, verdict := l.driver.Adopt(remote)
	queue := func() {
		if queued := adoption.Queue(func(ended func()) *Conn {
			tcp.OnClose(ended)
			c := setup.newTCPConn(tcp, l.network)
			c.observed.openLater()
			return c
		}); !queued {
			_, _ = tcp.Close(true)
		}
	}
	switch {
	case verdict != host.Admit:
	case setup.TLS == nil:
		queue()
	default:
		go func() {
			if err := tcp.Secure(open, setup.HandshakeTimeout(), tls.Server, setup.TLS); err != nil {
				adoption.Fail(err)
			} else {
				queue()
			}
		}()
	}
	return verdict
}

// Accept waits for a connection and returns a [*Conn].
func (l *Listener) Accept() (net.Conn, error) {
	c, err := l.driver.Accept()
	if err != nil {
		return nil, l.opError("accept", err)
	}
	return c, nil
}

// Addr returns the listener's address, of the type that [Conn.LocalAddr] describes.
func (l *Listener) Addr() net.Addr { return netAddr(l.network, l.driver.Addr()) }

// SetDeadline sets when Accept fails with [os.ErrDeadlineExceeded]. The zero time means never.
func (l *Listener) SetDeadline(t time.Time) error {
	if err := l.driver.SetDeadline(instant(t)); err != nil {
		return l.opError("set", err)
	}
	return nil
}

// Close takes no more connections, and resets those that wait for Accept. Accepted ones go on.
// On Linux another listener may have the port at once; elsewhere, when the last of them has closed.
//
// Diallers that multiplex are told to open no more streams. If there are any, or another listener has the
// port already, Close first waits up to 150 ms for Accept to take the dials that are under way.
func (l *Listener) Close() error {
	if l.tcp != nil {
		l.tcp.Close()
		defer l.tcp.EndHandshakes()
	}
	waiting, err := l.driver.Close()
	if err != nil {
		return l.opError("close", cause(err))
	}
	// All are reset before an Observer, which may block, hears of any.
	waiting = slices.DeleteFunc(waiting, func(c *Conn) bool {
		first, _ := c.carrier.Close(true)
		return !first
	})
	for _, c := range waiting {
		c.onClose()
	}
	return nil
}

func (l *Listener) opError(op string, err error) error {
	return &net.OpError{Op: op, Net: l.network, Addr: l.Addr(), Err: err}
}

// ListenerStats counts what a listener has done since it opened.
type ListenerStats struct {
	ConnsAdmitted  uint64 // handshakes completed
	DialsRefused   uint64 // handshake packets turned away by MaxConns, Close or a mismatch of Config.TLS
	PacketsDropped uint64 // malformed, stray, or turned away by Backlog or overload

	SocketDrops uint64 // datagrams or GRO trains that the kernel dropped, nearly always for a full receive buffer; only on Linux

	HandshakesSucceeded uint64 // of TLS
	HandshakesFailed    uint64 // likewise

	ConnsOpen     int   // now, those that wait for Accept included
	ConnsWaiting  int   // for Accept
	BufferedBytes int64 // that count towards MaxBufferedBytes
}

// Stats returns the listener's counters.
func (l *Listener) Stats() ListenerStats {
	counts := l.driver.Counts()
	return ListenerStats{
		ConnsAdmitted: counts.Admitted, DialsRefused: counts.Refused, PacketsDropped: counts.Dropped, SocketDrops: l.driver.SocketDrops(),
		HandshakesSucceeded: counts.Handshakes, HandshakesFailed: counts.FailedHandshakes,
		ConnsOpen: counts.Open, ConnsWaiting: counts.Waiting, BufferedBytes: l.memory.Used(),
	}
}
