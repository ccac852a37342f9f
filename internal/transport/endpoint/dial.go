package endpoint

import (
	"cmp"
	"context"
	"crypto/tls"
	"net/netip"

	"github.com/qclimb/qclimb/internal/transport/protocol"
	"github.com/qclimb/qclimb/internal/transport/udpio"
)

// Dial takes over a socket that is connected to remote, and opens a connection on it. With roam, the
// socket may take another of the host's addresses if it loses its own. The caller must then call Finish.
func Dial(ctx context.Context, config *Config, socket Socket, remote netip.AddrPort, roam bool) (Handshake, error) {
	s := &shard{config: config, socket: socket}
	s.outlet.shard = s
	c, way := newConn(s), route(udpio.Path{Remote: remote}, min(config.MTU, cmp.Or(socket.PathMTU(remote), config.MTU)))
	if config.TLS != nil {
		c.beginSecuring(protocol.Dial(s.now(), config.ForHandshake(), way), way)
	} else {
		c.drive(protocol.Dial(s.now(), &config.Settings, way))
	}
	s.dialled = c
	if roam {
		c.roamAt = 0
	}
	err := socket.Start(s, s.fail)
	if err != nil {
		c.timer.Close()
	} else {
		err = c.handshake(ctx)
	}
	if err != nil {
		_ = socket.Close()
	}
	return Handshake{c}, err
}

// Handshake is a dial that the listener has answered.
type Handshake struct{ c *Conn }

// Finish does what is left of the dial, which is TLS's handshake if the Config has that. If the connection is
// multiplexed it returns the first stream, and the error may be that of [Conn.OpenStream].
func (h Handshake) Finish(ctx context.Context, config *tls.Config) (*Stream, error) {
	c := h.c
	if c.shard.config.TLS != nil {
		if err := c.secure(ctx, config); err != nil {
			_ = c.shard.close()
			return nil, err
		}
	}
	c.logOpened()
	c.enlist()
	if c.streams != nil {
		return c.OpenStream(ctx)
	}
	return &c.only, nil
}

// handshake returns once the packet that opens the connection has left, so that no later dial's can pass it.
func (c *Conn) handshake(ctx context.Context) error {
	if ctx.Done() != nil {
		defer context.AfterFunc(ctx, c.only.interrupt)()
	}
	c.mu.Lock()
	c.leaveSocket(c.shard.now())
	c.unlock(allBatches)

	c.mu.Lock()
	defer c.mu.Unlock()
	for !c.released && (!c.events.Connected || c.sender.sending || c.sender.resuming || c.sender.held > 0) {
		if err := ctx.Err(); err != nil && c.events.Connected {
			break // the listener may have the connection, and must not see the dial again
		} else if err != nil {
			c.core.Abort(err)
			c.unlock(allBatches)
			c.mu.Lock()
			return err
		}
		c.only.waitForChange(protocol.Never)
	}
	if c.events.Connected {
		c.multiplexIfAgreed()
		return nil // even if the server has already spoken and closed
	}
	return c.core.Outcome().Err
}
