// Package conn runs the protocol over UDP sockets, as a [net.Conn] and a [net.Listener].
// Most programs reach these types through package qclimb, which has the same names.
//
// A connection has no goroutine of its own. Write sends from the caller's, a blocked
// call reads the socket, and one lazy timer does the rest.
package conn
