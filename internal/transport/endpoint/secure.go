package endpoint

import (
	"cmp"
	"context"
	"crypto/tls"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/qclimb/qclimb/internal/transport/protocol"
	"github.com/qclimb/qclimb/internal/transport/secure"
	"github.com/qclimb/qclimb/internal/transport/wire"
)

// longestHandshake is how long a listener gives a TLS handshake, unless the peer timeout is shorter.
const longestHandshake = 10 * time.Second

var errSlowHandshake = fmt.Errorf("the TLS handshake took too long: %w", protocol.ErrTimedOut)

// securing is a connection's state while its core carries a TLS handshake.
type securing struct {
	stream Stream // that TLS reads and writes
	route  protocol.Route

	// These are a listener's. It keeps the handshake's core until a sealed packet shows that the dialler is done with it.
	session *secure.Session
	cancel  context.CancelFunc
	served  bool // its goroutine has done
	arrived bool // the sealed core has taken over, and Accept should have it
}

func (c *Conn) beginSecuring(core *protocol.Conn, route protocol.Route) {
	c.core, c.securing = core, &securing{route: route}
	c.only.open(c, core.Stream())
	c.securing.stream.open(c, core.Stream())
}

// HandshakeTimeout is how long a listener gives a TLS handshake.
func (c *Config) HandshakeTimeout() time.Duration { return min(c.PeerTimeout, longestHandshake) }

// abortHandshake does nothing once the handshake is over.
func (c *Conn) abortHandshake(cause error) {
	c.mu.Lock()
	if c.securing != nil && c.session == nil {
		c.core.Abort(cause)
	}
	c.unlock(oneBatch)
}

// secure is the dialler's side. It returns once its first sealed packet has left.
func (c *Conn) secure(ctx context.Context, config *tls.Config) error {
	bounded, cancel := context.WithTimeoutCause(ctx, c.shard.config.PeerTimeout, errSlowHandshake)
	defer cancel()
	defer context.AfterFunc(bounded, func() { c.abortHandshake(context.Cause(bounded)) })()
	c.mu.Lock()
	k, id := c.securing, c.core.ID()
	c.mu.Unlock()
	session, terms, err := secure.Dial(bounded, handshakeConn{&k.stream}, config, id)

	c.mu.Lock()
	var next *protocol.Conn
	if err == nil {
		next, err = c.core.DialSealed(c.shard.now(), &c.shard.config.Settings, k.route, session.Keys, terms)
	}
	if err == nil && c.core.Stream().Ended() {
		err = cmp.Or(c.core.Outcome().Err, protocol.ErrReset)
	}
	if err != nil {
		c.core.Abort(err)
		c.unlock(allBatches)
		if bounded.Err() != nil {
			return cmp.Or(ctx.Err(), errSlowHandshake)
		}
		return err
	}
	c.takeOver(next, new(session.State))
	c.securing = nil
	c.mu.Unlock()
	return c.handshake(ctx)
}

func (c *Conn) takeOver(next *protocol.Conn, state *tls.ConnectionState) {
	c.core.Abort(net.ErrClosed) // which frees its memory. Its Reset is never sent
	c.securing.stream.closed, c.session = true, state
	c.drive(next)
}

// serveHandshake runs the listener's side on a goroutine of its own, since it computes much and calls the application's code.
func (c *Conn) serveHandshake() {
	k, config, id := c.securing, c.shard.config, c.core.ID()
	ctx, cancel := context.WithTimeoutCause(context.Background(), config.HandshakeTimeout(), errSlowHandshake)
	stop := context.AfterFunc(ctx, func() {
		c.mu.Lock()
		if c.securing != nil && c.session == nil && k.session == nil { // onSession may have come since the time ran out
			c.core.Abort(errSlowHandshake)
		}
		c.unlock(oneBatch)
	})
	k.cancel = func() {
		stop()
		cancel()
	}
	go func() {
		c.onServed(secure.Accept(ctx, handshakeConn{&k.stream}, config.TLS, id, config.SealedTerms(k.route), c.onSession))
	}()
}

// onSession comes just before the listener sends its terms, with which the dial returns.
func (c *Conn) onSession(session *secure.Session) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.shard.table.isRetiring() { // it may close before the first sealed packet comes. After a Reset the dialler tries anew
		c.core.Abort(net.ErrClosed)
		return
	}
	// The dial may return at any moment, so its connection must now survive what any other would.
	k := c.securing
	k.cancel()
	timer := time.AfterFunc(c.shard.config.PeerTimeout, func() { c.abortHandshake(errSlowHandshake) })
	k.session, k.cancel = session, func() { timer.Stop() }
}

// onServed follows the listener's side of TLS.
func (c *Conn) onServed(err error) {
	c.mu.Lock()
	switch k := c.securing; {
	case c.session != nil: // the first sealed packet has come already
	case err != nil:
		k.served, k.session = true, nil
		defer c.shard.logHandshake(k.route.Peer.Remote, err)
		c.core.Stream().Close(c.shard.now()) // which delivers the alert
	default:
		k.served = true
	}
	c.unlock(oneBatch)
}

// open is the core's, but a listener's first authentic packet ends its handshake.
func (c *Conn) open(p *wire.Packet, arrival *protocol.Arrival) protocol.Receipt {
	k := c.securing
	if k == nil || k.session == nil || p.ID != c.core.ID() {
		return c.core.Open(p, arrival)
	}
	now := c.shard.now()
	next := c.core.AcceptSealed(now, &c.shard.config.Settings, k.route, k.session.Keys, p)
	if next == nil {
		c.shard.strays.Add(1)
		return protocol.Dropped
	}
	c.takeOver(next, new(k.session.State))
	c.shard.heedRoute(now, next)
	c.multiplexIfAgreed()
	k.session, k.arrived = nil, c.endHandshake(true)
	if !k.arrived {
		c.core.Abort(net.ErrClosed)
	}
	return protocol.Taken
}

func (c *Conn) endHandshake(succeeded bool) (open bool) {
	t := c.shard.table
	c.securing.cancel()
	t.mu.Lock()
	delete(t.securing, c)
	t.mu.Unlock()
	return c.shard.endHandshake(c.securing.route.Peer.Remote.Addr(), succeeded, c.streams != nil)
}

func (s *shard) endHandshake(from netip.Addr, succeeded, multiplexed bool) (open bool) {
	t := s.table
	t.mu.Lock()
	defer t.mu.Unlock()
	t.taken.Signal()
	return t.admission.EndHandshake(s.now(), from, succeeded, multiplexed)
}

// collectHandshake is collect's work for the handshake's stream, and for a listener's handshake that has ended.
func (c *Conn) collectHandshake(todo *actions) {
	k := c.securing
	k.stream.callers.interrupted = k.stream.callers.interrupted || c.session != nil || c.released
	k.stream.collect(todo)
	switch {
	case c.shard.table == nil:
	case c.session != nil:
		c.securing = nil
		if k.arrived && c.streams == nil {
			todo.arrivals = append(todo.arrivals, arrival{stream: &c.only})
		}
		if c.shard.config.Logger != nil {
			local, remote := c.addresses()
			todo.log = append(todo.log, openedRecord(local, remote))
		}
	case c.released && !k.served: // a callback that blocks keeps its place, or goroutines would pile up behind it
		k.cancel()
	case c.released:
		c.endHandshake(false)
		c.securing = nil
	}
}

// abortHandshakes follows the listener's closing, and reports whether there were any.
func (t *table) abortHandshakes() bool {
	t.mu.Lock()
	conns := slices.Collect(maps.Keys(t.securing))
	t.mu.Unlock()
	for _, c := range conns {
		c.abortHandshake(net.ErrClosed)
	}
	return len(conns) > 0
}

// handshakeConn is what crypto/tls gets. Its context bounds it, and not deadlines.
type handshakeConn struct{ *Stream }

func (h handshakeConn) LocalAddr() net.Addr {
	local, _ := h.Addresses()
	return net.TCPAddrFromAddrPort(local)
}

func (h handshakeConn) RemoteAddr() net.Addr {
	_, remote := h.Addresses()
	return net.TCPAddrFromAddrPort(remote)
}

func (h handshakeConn) Close() error {
	h.conn.abortHandshake(errSlowHandshake)
	return nil
}

func (handshakeConn) SetDeadline(time.Time) error      { return nil }
func (handshakeConn) SetReadDeadline(time.Time) error  { return nil }
func (handshakeConn) SetWriteDeadline(time.Time) error { return nil }
