// Package conn runs the protocol over UDP sockets, as a [net.Conn] and a [net.Listener].
// Most programs reach these types through package qclimb, which has the same names.
//
// Each socket has one goroutine, which takes in its packets. A connection has none of its
// own: Write sends from the caller's goroutine, and one lazy timer does the rest.
package conn
