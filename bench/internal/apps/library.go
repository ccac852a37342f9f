package apps

import (
	"context"
	"crypto/tls"
	"net"

	"github.com/qclimb/qclimb"
	"github.com/qclimb/qclimb/bench/internal/peer"
)

// piece is how much of a download the server hands over at a time, as io.Copy would.
var piece [32 << 10]byte

// library is net/http or grpc-go, with its default settings.
type library interface {
	// serve returns only when it fails.
	serve(l net.Listener, declare bool) error
	connect(transport peer.Peer, address string) (caller, error)
}

// caller may be used from many goroutines. Each method tells arrived of the reply's bytes as they come.
type caller interface {
	call(ctx context.Context, size int, arrived func(int)) error
	download(ctx context.Context, size int, arrived func(int)) error
}

// encrypted hides that a connection is TLS, since net/http would refuse the peers' ALPN name.
type encrypted struct{ net.Conn }

// underlying returns the qclimb connection beneath c, if there is one.
func underlying(c net.Conn) (*qclimb.Conn, bool) {
	if e, ok := c.(encrypted); ok {
		c = e.Conn.(*tls.Conn).NetConn()
	}
	q, ok := c.(*qclimb.Conn)
	return q, ok
}
