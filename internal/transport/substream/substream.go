// Package substream lets the module's own adapters open streams that belong to another stream, and not to a
// listener. Package conn sets the functions, so that users are offered no such API. Every net.Conn here is a *conn.Conn.
package substream

import "net"

// Serve has accept called with each substream that the parent's peer opens, on a goroutine of its own. Until then they are refused.
// It reports false, and does nothing, if the parent is not a stream of a multiplexed connection.
var Serve func(parent net.Conn, accept func(net.Conn)) bool

// Open returns a new substream at once, or nil if the parent can have none now. Either end may open them.
// A substream outlives its parent, and a closed listener does not stop it. Its Close never waits.
var Open func(parent net.Conn) net.Conn

// NoteRequest says that a substream's next flow answers a request of this size, which came on another stream.
var NoteRequest func(sub net.Conn, size int64)

// ConnectionID returns the ID of the parent's multiplexed connection, which is the same at both ends. Serve must have reported true.
var ConnectionID func(parent net.Conn) uint64

// ClosesInBackground returns the BackgroundClose of the parent's Config.
var ClosesInBackground func(parent net.Conn) bool
