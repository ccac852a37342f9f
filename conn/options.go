package conn

import (
	"net"
	"time"

	"github.com/qclimb/qclimb/internal/transport/fallback"
	"github.com/qclimb/qclimb/internal/transport/protocol/stream"
	"github.com/qclimb/qclimb/internal/transport/wire"
)

// These are methods of *net.TCPConn that libraries look for by interface. Like TCP's, they bring a value within range.

// SetKeepAlive turns the keep-alives of an idle connection on or off.
func (c *Conn) SetKeepAlive(on bool) error { return c.opError("set", c.carrier.SetKeepAlive(on)) }

// SetKeepAlivePeriod is [Config.KeepAlive] for this connection, but a negative period changes nothing.
func (c *Conn) SetKeepAlivePeriod(period time.Duration) error {
	if period < 0 {
		return c.opError("set", c.check())
	}
	if period > 0 {
		period = min(max(period, minKeepAlive), maxPeerTimeout)
	}
	return c.opError("set", c.carrier.SetKeepAlivePeriod(period))
}

// SetKeepAliveConfig applies Enable and Idle. [Config.PeerTimeout] does the job of Interval and Count.
func (c *Conn) SetKeepAliveConfig(config net.KeepAliveConfig) error {
	if tcp, ok := c.carrier.(*fallback.Conn); ok {
		return c.opError("set", tcp.SetKeepAliveConfig(config))
	}
	if err := c.SetKeepAlive(config.Enable); err != nil {
		return err
	}
	return c.SetKeepAlivePeriod(config.Idle)
}

// SetNoDelay has an effect only on plain TCP, since qclimb never has a small write wait for an Ack.
func (c *Conn) SetNoDelay(on bool) error { return c.opError("set", c.carrier.SetNoDelay(on)) }

// SetReadBuffer is [Config.ReceiveBuffer] for this connection.
func (c *Conn) SetReadBuffer(bytes int) error {
	return c.opError("set", c.carrier.SetReadBuffer(bufferSize(bytes)))
}

// SetWriteBuffer is [Config.SendBuffer] for this connection.
func (c *Conn) SetWriteBuffer(bytes int) error {
	return c.opError("set", c.carrier.SetWriteBuffer(bufferSize(bytes)))
}

func bufferSize(bytes int) int { return min(max(bytes, stream.MinBuffer), wire.MaxWindow) }
