// Package qhttp runs HTTP over qclimb so that small calls do not wait behind large ones, even on one HTTP/2 connection.
//
//	client := &http.Client{Transport: qhttp.Transport(transport, nil)}
//	err := qhttp.Serve(server, listener)
//
// Each body is scheduled by its Content-Length, or by the prefixes of its gRPC or Connect messages. Which
// protocols are spoken is for the transport's and the server's Protocols to say. Either end works with a
// peer that lacks this package.
//
// A call's flows are labelled, as by [qclimb.Conn.SetLabel], with its method and its path without the query. Under [Serve], if the
// server's Handler is an [http.ServeMux], a pattern with wildcards takes the path's place. Small HTTP/2 calls have no label.
//
// For https, set Config.TLS on the dialler and the listener. TLS on top works too, but hides the sizes, levels and frames
// that this package goes by.
package qhttp

import (
	"net"

	"github.com/qclimb/qclimb"
	"github.com/qclimb/qclimb/internal/transport/h2"
)

// LevelsHeader names the request header that keeps a call between two levels, in both directions.
// Its value is "best,worst", such as "7,7", as for [qclimb.Conn.SetLevels]. Any other value is ignored.
const LevelsHeader = h2.LevelsHeader

// Client returns the connection for an HTTP client to use in place of c, which must be new. It is for stacks
// other than net/http's, and for proxies that copy bytes. HTTP/2 gains if c was dialled with Multiplex, and
// the peer uses [Server]. Bytes that are not HTTP/2 pass through unchanged.
//
// If c is not a [*qclimb.Conn], Client returns it. Otherwise the result also has that
// type's CloseWrite, Abort and WaitAcked, and a method NetConn() net.Conn that returns c.
func Client(c net.Conn) net.Conn {
	if c, ok := c.(*qclimb.Conn); ok {
		return h2.Client(c)
	}
	return c
}

// Server is like [Client], for a connection that has just been accepted.
func Server(c net.Conn) net.Conn { return routedServer(c, nil) }

func routedServer(c net.Conn, router h2.Router) net.Conn {
	if c, ok := c.(*qclimb.Conn); ok {
		return h2.Server(c, router)
	}
	return c
}
