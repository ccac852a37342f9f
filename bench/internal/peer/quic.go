package peer

import (
	"context"
	"crypto/tls"
	"net"
	"sync"
	"time"

	"github.com/quic-go/quic-go"
)

// quicPeer is quic-go with one stream on each connection. Its dials share a socket and resume TLS sessions.
type quicPeer struct {
	config    *quic.Config
	client    *tls.Config
	transport func() (*quic.Transport, error)
}

func newQUIC() *quicPeer {
	const window = 16 << 20
	return &quicPeer{
		config: &quic.Config{
			InitialStreamReceiveWindow: window, MaxStreamReceiveWindow: window,
			InitialConnectionReceiveWindow: window, MaxConnectionReceiveWindow: window,
			InitialPacketSize:       1452, // its largest, so there is nothing to discover
			DisablePathMTUDiscovery: true,
			KeepAlivePeriod:         15 * time.Second,
			MaxIdleTimeout:          time.Minute,
		},
		client: clientTLS(),
		transport: sync.OnceValues(func() (*quic.Transport, error) {
			socket, err := net.ListenUDP("udp", nil)
			return &quic.Transport{Conn: socket}, err
		}),
	}
}

func (*quicPeer) Name() string { return "quic-go" }

func (p *quicPeer) Dial(ctx context.Context, address string) (net.Conn, error) {
	remote, err := net.ResolveUDPAddr("udp", address)
	if err != nil {
		return nil, err
	}
	transport, err := p.transport()
	if err != nil {
		return nil, err
	}
	conn, err := transport.Dial(ctx, remote, p.client, p.config)
	if err != nil {
		return nil, err
	}
	stream, err := conn.OpenStreamSync(ctx)
	if err != nil {
		_ = conn.CloseWithError(0, "")
		return nil, err
	}
	return quicConn{stream, conn}, nil
}

func (p *quicPeer) Listen(address string) (net.Listener, error) {
	config, err := serverTLS()
	if err != nil {
		return nil, err
	}
	listener, err := quic.ListenAddr(address, config, p.config)
	if err != nil {
		return nil, err
	}
	ended, end := context.WithCancelCause(context.Background())
	l := &quicListener{listener, make(chan net.Conn), ended}
	go func() { end(l.admit()) }()
	return l, nil
}

type quicListener struct {
	*quic.Listener
	ready chan net.Conn
	ended context.Context
}

// admit waits for each connection's stream apart, so that a silent client holds up no other.
func (l *quicListener) admit() error {
	for {
		conn, err := l.Listener.Accept(context.Background())
		if err != nil {
			return err
		}
		go func() {
			if stream, err := conn.AcceptStream(l.ended); err == nil {
				select {
				case l.ready <- quicConn{stream, conn}:
					return
				case <-l.ended.Done():
				}
			}
			_ = conn.CloseWithError(0, "")
		}()
	}
}

func (l *quicListener) Accept() (net.Conn, error) {
	select {
	case conn := <-l.ready:
		return conn, nil
	case <-l.ended.Done():
		return nil, context.Cause(l.ended)
	}
}

type quicConn struct {
	*quic.Stream
	conn *quic.Conn
}

func (c quicConn) Close() error         { return c.conn.CloseWithError(0, "") }
func (c quicConn) LocalAddr() net.Addr  { return c.conn.LocalAddr() }
func (c quicConn) RemoteAddr() net.Addr { return c.conn.RemoteAddr() }
