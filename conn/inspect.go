package conn

import (
	"net"

	"github.com/qclimb/qclimb/internal/transport/containers/striped"
	"github.com/qclimb/qclimb/internal/transport/endpoint"
	"github.com/qclimb/qclimb/internal/transport/inspect"
)

// overTCP is the open connections that the driver knows nothing of.
var overTCP striped.Set[*Conn]

func init() {
	inspect.Listeners, inspect.Conns = process.Listeners, inspectConns
	inspect.TimeAll, inspect.Time = process.TimeAll, timeFlows
}

func inspectConns(yield func(*inspect.Conn) bool) {
	row := new(inspect.Conn)
	for c := range overTCP.All() {
		stats := c.Stats()
		*row = inspect.Conn{Credit: -1, Backlog: int64(stats.BytesSent - stats.BytesAcked), Sent: stats.BytesSent, Received: stats.BytesReceived}
		row.Transport = inspect.TCP
		row.Local, row.Peer = c.carrier.Addresses()
		row.SetTLS(c.ConnectionState())
		if !yield(row) {
			return
		}
	}
	process.Conns(yield)
}

func timeFlows(c net.Conn, r inspect.Recorder) {
	if driver, ok := c.(*Conn).carrier.(*endpoint.Stream); ok {
		driver.Time(r)
	}
}
