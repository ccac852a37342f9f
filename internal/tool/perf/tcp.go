package perf

import (
	"context"
	"crypto/tls"
	"net"
	"net/netip"
	"sync"
	"time"
)

// acceptPause follows a failed accept, which mostly means that descriptors have run out.
const acceptPause = 100 * time.Millisecond

// tcpConn is kernel TCP, perhaps under TLS.
type tcpConn struct {
	net.Conn
	socket *net.TCPConn
}

// Abort resets the connection, and so drops what is still unsent.
func (c tcpConn) Abort() error {
	_ = c.socket.SetLinger(0) // if this fails, so does Close
	return c.socket.Close()
}

type tcpListener struct {
	listener *net.TCPListener
	tls      *tls.Config   // nil means plaintext
	open     chan struct{} // bounds connections, granted or not
}

func listenTCP(ctx context.Context, address netip.AddrPort, tlsConfig *tls.Config, maxConns int) (*tcpListener, error) {
	network := "tcp"
	if address.Addr().Is4() {
		network = "tcp4" // or 0.0.0.0 would take IPv6 too
	}
	var config net.ListenConfig
	config.SetMultipathTCP(false)
	listener, err := config.Listen(ctx, network, address.String())
	if err != nil {
		return nil, err
	}
	return &tcpListener{listener.(*net.TCPListener), tlsConfig, make(chan struct{}, maxConns)}, nil
}

// serve runs until ctx ends and every call of handle has returned.
func (l *tcpListener) serve(ctx context.Context, handle func(conn)) {
	var running sync.WaitGroup
	defer running.Wait()
	running.Go(func() {
		<-ctx.Done()
		_ = l.listener.Close()
	})
	for ctx.Err() == nil {
		l.open <- struct{}{}
		socket, err := l.listener.AcceptTCP()
		if err != nil {
			<-l.open
			select {
			case <-ctx.Done():
			case <-time.After(acceptPause):
			}
			continue
		}
		c := tcpConn{socket, socket}
		if l.tls != nil {
			c.Conn = tls.Server(socket, l.tls)
		}
		running.Go(func() {
			handle(c)
			<-l.open
		})
	}
}

// dialTCP leaves any TLS handshake to the first write.
func dialTCP(ctx context.Context, address string, tlsConfig *tls.Config) (conn, error) {
	socket, err := new(net.Dialer).DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, err
	}
	c := tcpConn{socket, socket.(*net.TCPConn)}
	if tlsConfig != nil {
		c.Conn = tls.Client(socket, tlsConfig)
	}
	return c, nil
}
