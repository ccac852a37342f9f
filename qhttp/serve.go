package qhttp

import (
	"context"
	"crypto/tls"
	"net"
	"net/http"
	"sync"

	"github.com/qclimb/qclimb"
	"github.com/qclimb/qclimb/internal/transport/h2"
)

// Serve is s.Serve(l), for a qclimb listener. The connections that s hands to its hooks, and to handlers that hijack, are those of [Server].
//
// If l has Config.TLS, each request has its TLS field, and HTTP/2 is served unless s.Protocols rules it out. Clients choose
// HTTP/2 only if that configuration's NextProtos has "h2", or if they speak nothing else. To do this Serve wraps s's Handler and
// ConnContext and adds to its Protocols, so such a server must have no other use than Serve on listeners with TLS.
func Serve(s *http.Server, l net.Listener) error {
	return s.Serve(&listener{Listener: l, server: s, router: routerOf(s)})
}

type listener struct {
	net.Listener
	server  *http.Server
	router  h2.Router
	secured sync.Once
}

func (l *listener) Accept() (net.Conn, error) {
	c, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	if stateOf(c) != nil {
		l.secured.Do(func() { secure(l.server) })
	}
	return routedServer(c, l.router), nil
}

// stateOf returns nil unless qclimb encrypts c.
func stateOf(c net.Conn) *tls.ConnectionState {
	if adapter, ok := c.(*h2.Conn); ok {
		c = adapter.NetConn()
	}
	if c, ok := c.(*qclimb.Conn); ok {
		return c.ConnectionState()
	}
	return nil
}

// securing guards the fields that secure changes, for a server with several listeners.
var securing sync.Mutex

type stateKey struct{}

// secure has a server take qclimb's encryption for its own. net/http serves HTTP/2 on a connection that is no *tls.Conn
// only as unencrypted HTTP/2, and only if the connection has no ConnectionState. So the state goes by way of the context.
func secure(s *http.Server) {
	securing.Lock()
	defer securing.Unlock()
	if _, done := s.Handler.(*sealedHandler); done {
		return
	}
	handler := &sealedHandler{next: s.Handler, plainHTTP2: s.Protocols != nil && s.Protocols.UnencryptedHTTP2()}
	s.Handler, s.ConnContext = handler, withState(s.ConnContext)
	if s.TLSNextProto[alpnHTTP2] != nil { // which net/http has set by now, if its rules allow HTTP/2
		protocols := new(http.Protocols)
		protocols.SetHTTP1(s.Protocols == nil || s.Protocols.HTTP1())
		protocols.SetHTTP2(s.Protocols == nil || s.Protocols.HTTP2())
		protocols.SetUnencryptedHTTP2(true)
		s.Protocols = protocols
	}
}

type connContext = func(context.Context, net.Conn) context.Context

func withState(own connContext) connContext {
	return func(ctx context.Context, c net.Conn) context.Context {
		if own != nil {
			ctx = own(ctx, c)
		}
		return context.WithValue(ctx, stateKey{}, stateOf(c))
	}
}

// sealedHandler fills in each request's TLS.
type sealedHandler struct {
	next       http.Handler
	plainHTTP2 bool // the server allowed it before secure did
}

func (h *sealedHandler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if r.TLS == nil {
		r.TLS, _ = r.Context().Value(stateKey{}).(*tls.ConnectionState)
	}
	switch {
	case r.TLS == nil && r.ProtoMajor == 2 && !h.plainHTTP2:
		http.Error(w, "HTTP/2 needs TLS here", http.StatusHTTPVersionNotSupported)
	case h.next == nil:
		http.DefaultServeMux.ServeHTTP(w, r)
	default:
		h.next.ServeHTTP(w, r)
	}
}
