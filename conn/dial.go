package conn

import (
	"cmp"
	"context"
	"net"
	"net/netip"
	"slices"
	"syscall"
	"time"

	"github.com/qclimb/qclimb/internal/transport/endpoint"
	"github.com/qclimb/qclimb/internal/transport/secure"
	"github.com/qclimb/qclimb/internal/transport/udpio"
)

// headStart is how long one address of a name is tried alone, as in RFC 8305.
const headStart = 300 * time.Millisecond

// Dialer opens connections. The zero value is ready, and its methods may be called from many goroutines.
type Dialer struct {
	Config Config

	// Multiplex makes this Dialer's connections to one address streams of one connection. After the first, a dial takes no round
	// trip and no socket, so a listener's refusal or crash shows at a later call. They share a local address, and a load balancer's
	// choice of server. That connection closes after 10 s with no streams. Keep one Dialer, and do not change it after its first dial.
	// With a listener that lacks streams, each dial is a connection.
	Multiplex bool

	// Timeout bounds a dial, name resolution included. Config.PeerTimeout bounds it in any case.
	Timeout time.Duration

	// LocalAddr is the address to dial from: a [*net.UDPAddr] or a [*net.TCPAddr]. Nil means any.
	LocalAddr net.Addr

	// Resolver looks up names. Nil means [net.DefaultResolver].
	Resolver *net.Resolver

	// Control is called on each socket before it is connected, as in [net.Dialer].
	Control func(network, address string, c syscall.RawConn) error
}

// Dial is DialContext with no context.
func (d *Dialer) Dial(network, address string) (net.Conn, error) {
	return d.DialContext(context.Background(), network, address)
}

// DialContext connects to a qclimb listener and returns a [*Conn]. The network is "tcp", "tcp4"
// or "tcp6", or the same with "udp"; all mean qclimb over UDP. Once it has returned, ctx has no effect.
func (d *Dialer) DialContext(ctx context.Context, network, address string) (net.Conn, error) {
	if d.Timeout != 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, d.Timeout)
		defer cancel()
	}
	c, err := d.dial(ctx, network, address)
	if err != nil {
		return nil, err
	}
	return c, nil
}

func (d *Dialer) dial(ctx context.Context, network, address string) (*Conn, error) {
	plan, remotes, err := d.plan(ctx, network, address)
	if err != nil {
		return nil, &net.OpError{Op: "dial", Net: network, Err: err}
	}
	if i := slices.IndexFunc(remotes, plan.hasConnection); i > 0 {
		remotes[0], remotes[i] = remotes[i], remotes[0]
	}
	return plan.race(ctx, remotes)
}

// dialPlan is a checked Dialer.
type dialPlan struct {
	*setup
	network string
	local   netip.AddrPort
	options udpio.Options
	host    string  // as it was dialled, if TLS may need that
	levels  *levels // may be nil
	shares  *Dialer // whose connections it multiplexes on, or nil
}

func (d *Dialer) plan(ctx context.Context, network, address string) (*dialPlan, []netip.AddrPort, error) {
	setup, configErr := d.setUp(ctx)
	local, localErr := localAddr(d.LocalAddr)
	levels, levelsErr := levelsFrom(ctx)
	if err := cmp.Or(configErr, localErr, levelsErr); err != nil {
		return nil, nil, err
	}
	remotes, err := resolve(ctx, cmp.Or(d.Resolver, net.DefaultResolver), network, address, local.Addr())
	top := setup.Rules.Table.DSCP(0)
	options := udpio.Options{
		ReceiveBuffer: socketBuffer, UsualTOS: endpoint.TOS(top, true), UsualRank: endpoint.Rank(setup.Rules, top), Control: d.Control,
	}
	plan := &dialPlan{setup: setup, network: network, local: local, options: options, levels: levels}
	if d.Multiplex {
		plan.shares = d
	}
	if setup.TLS != nil && err == nil {
		plan.host, _, _ = net.SplitHostPort(address) // it has been resolved
		err = secure.Check(setup.TLS, false)
	}
	return plan, remotes, err
}

// setUp checks the Config, unless the Dialer has a multiplexed connection for which that has been done.
func (d *Dialer) setUp(ctx context.Context) (*setup, error) {
	if !d.Multiplex {
		return d.Config.compile(ctx)
	}
	if s := shared.setupOf(d, hostOf(ctx)); s != nil {
		return s, nil
	}
	s, err := d.Config.compile(ctx)
	if err == nil {
		s.Streams = 1
	}
	return s, err
}

// race tries the first address, and the others too once that has failed or had its head start.
func (p *dialPlan) race(ctx context.Context, remotes []netip.AddrPort) (*Conn, error) {
	if len(remotes) == 1 {
		return p.dial(ctx, remotes[0])
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var others *Conn
	failed, finished := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(finished)
		select {
		case <-ctx.Done():
			return
		case <-failed:
		case <-time.After(headStart):
		}
		others, _ = p.race(ctx, remotes[1:])
		if others != nil {
			cancel()
		}
	}()
	first, err := p.dial(ctx, remotes[0])
	if err == nil {
		cancel()
	}
	close(failed)
	<-finished
	switch {
	case others == nil:
		return first, err
	case first != nil:
		_ = first.Abort()
	}
	return others, nil
}

func (p *dialPlan) dial(ctx context.Context, remote netip.AddrPort) (c *Conn, err error) {
	if p.shares != nil {
		c, err = p.openStream(ctx, remote)
	} else {
		c, err = p.connect(ctx, remote)
	}
	if err != nil {
		return nil, &net.OpError{Op: "dial", Net: p.network, Addr: netAddr(p.network, remote), Err: systemError("connect", cause(err))}
	}
	if p.levels != nil {
		_ = c.SetLevels(p.levels.best, p.levels.worst) // they have been checked
	}
	c.observed.open()
	return c, nil
}
