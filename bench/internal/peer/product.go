package peer

import (
	"context"
	"net"
	"syscall"
	"time"

	"github.com/qclimb/qclimb"
	"github.com/qclimb/qclimb/internal/transport/endpoint"
)

// product is qclimb with the settings that a benchmark varies, and no others.
type product struct {
	name     string
	dialer   *qclimb.Dialer // one for all dials, or they would share no connection
	listener qclimb.ListenConfig
	host     *endpoint.Host // nil for the process's own
}

// plain is Dial and Listen with no settings.
var plain = newProduct("qclimb", qclimb.Config{})

func newProduct(name string, config qclimb.Config) product {
	return product{name: name, dialer: &qclimb.Dialer{Config: config}, listener: qclimb.ListenConfig{Config: config}}
}

// withDialer returns the peer with a changed copy of its dialler.
func (p product) withDialer(change func(*qclimb.Dialer)) product {
	p.dialer = new(*p.dialer)
	change(p.dialer)
	return p
}

// withControl returns the peer with that Control on both sides.
func (p product) withControl(control func(network, address string, socket syscall.RawConn) error) product {
	p.listener.Control = control
	return p.withDialer(func(d *qclimb.Dialer) { d.Control = control })
}

// WithSocketLimit returns the peer on a host whose net.core.rmem_max and wmem_max are so many bytes,
// which a namespace cannot set. Only qclimb is held to it; zero is no limit.
func (e Entry) WithSocketLimit(bytes int) Entry {
	if p, ok := e.Peer.(product); ok && bytes > 0 {
		e.Peer = p.withControl(func(_, _ string, socket syscall.RawConn) error { return capBuffers(socket, bytes) })
	}
	return e
}

// WithSpin returns the peer with that Config.Spin on both sides, if it is qclimb.
func (e Entry) WithSpin(spin time.Duration) Entry {
	if p, ok := e.Peer.(product); ok {
		p.listener.Config.Spin = spin
		e.Peer = p.withDialer(func(d *qclimb.Dialer) { d.Config.Spin = spin })
	}
	return e
}

func (p product) Name() string { return p.name }

func (p product) Listen(address string) (_ net.Listener, err error) {
	config := p.listener
	if p.dialer.Config.TLS != nil && config.Config.TLS == nil { // after Secured
		if config.Config.TLS, err = serverTLS(); err != nil {
			return nil, err
		}
	}
	return config.Listen(p.onHost(context.Background()), "udp", address)
}

func (p product) Dial(ctx context.Context, address string) (net.Conn, error) {
	return p.dialer.DialContext(p.onHost(ctx), "udp", address)
}

// onHost leaves the usual context alone, since allocations for a dial are measured.
func (p product) onHost(ctx context.Context) context.Context {
	if p.host == nil {
		return ctx
	}
	return endpoint.WithHost(ctx, p.host)
}
