// Package tunnel carries connections between TCP and qclimb. docs/tools.md is its manual.
package tunnel

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/qclimb/qclimb"
	"github.com/qclimb/qclimb/metrics"
	"github.com/qclimb/qclimb/priority"
)

const (
	dialTimeout                = 10 * time.Second
	leastBackoff, worstBackoff = 5 * time.Millisecond, time.Second
)

var errShutdown = errors.New("the tunnel is shutting down")

// Tunnel dials its target once for each connection that it accepts.
type Tunnel struct {
	config   Config
	listener net.Listener
	dial     func(ctx context.Context, network, address string) (net.Conn, error)
	log      *slog.Logger
	relays   sync.WaitGroup
	admin    *admin // may be nil
	counts   counts
	draining atomic.Bool

	unlisted, headerless sparseLog
}

// Listen opens the tunnel's port. The caller must go on to call Serve.
func Listen(ctx context.Context, config Config) (*Tunnel, error) {
	t := &Tunnel{config: config, log: cmp.Or(config.Logger, slog.New(slog.DiscardHandler))}
	settings := qclimb.Config{PolicyFile: config.PolicyFile, TCPFallback: config.TCPFallback, Logger: t.log}
	if err := loadPolicy(ctx, settings, config.To); err != nil {
		return nil, err
	}
	if config.Admin != "" {
		t.admin = &admin{collector: metrics.NewCollector()}
		settings.Observer = t.admin.collector
	}
	t.dial = (&net.Dialer{Timeout: dialTimeout}).DialContext
	if config.To.Scheme == Qclimb {
		first := &qclimb.Dialer{Config: settings, Timeout: dialTimeout, Multiplex: config.Multiplex || config.HTTP2}
		t.dial = (&renewingDialer{tls: config.TLS, current: first}).DialContext
	}
	if err := t.listen(ctx, settings); err != nil {
		return nil, err
	}
	if t.admin != nil {
		if err := t.listenAdmin(ctx); err != nil {
			t.listener.Close()
			return nil, err
		}
	}
	return t, nil
}

// loadPolicy refuses a bad policy file now, and not at each client's dial.
func loadPolicy(ctx context.Context, settings qclimb.Config, to Endpoint) error {
	if settings.PolicyFile == "" {
		return nil
	}
	if _, err := priority.Load(settings.PolicyFile); err != nil {
		return fmt.Errorf("reading the policy: %w", err)
	}
	// A dial that is already cancelled sends nothing, but has the transport keep this
	// policy as its last good one, in case the file is spoilt before the first client comes.
	ctx, cancel := context.WithCancel(ctx)
	cancel()
	_, _ = (&qclimb.Dialer{Config: settings}).DialContext(ctx, "udp", to.Address())
	return nil
}

// Endpoint returns where the tunnel listens, with the port that the system chose.
func (t *Tunnel) Endpoint() Endpoint {
	address, _ := netip.ParseAddrPort(t.listener.Addr().String())
	return Endpoint{t.config.Listen.Scheme, address.Addr().String(), address.Port()}
}

// Serve carries connections until ctx ends. Then it accepts no more, lets those that are open
// go on for Config.Drain, resets any that are left, and returns nil.
func (t *Tunnel) Serve(ctx context.Context) error {
	carrying, cut := context.WithCancelCause(context.WithoutCancel(ctx))
	defer cut(nil)
	t.log.Info("listening", "on", t.Endpoint(), "to", t.config.To)
	if t.admin != nil {
		defer t.serveAdmin()()
	}
	stop := sync.OnceFunc(func() {
		t.draining.Store(true)
		t.listener.Close()
	})
	defer context.AfterFunc(ctx, stop)()
	err := t.accept(ctx, carrying)
	stop()

	t.log.Info("draining", "connections", t.counts.open.Load(), "for", t.config.Drain)
	defer time.AfterFunc(t.config.Drain, func() { cut(errShutdown) }).Stop()
	t.relays.Wait()
	t.log.Info("stopped")
	return err
}

func (t *Tunnel) accept(ctx, carrying context.Context) error {
	for backoff := leastBackoff; ; {
		conn, err := t.listener.Accept()
		switch {
		case err == nil:
			backoff = leastBackoff
			t.counts.accepted.Add(1)
			t.counts.open.Add(1)
			t.relays.Go(func() {
				defer t.counts.open.Add(-1)
				t.carry(carrying, conn)
			})
		case ctx.Err() != nil:
			return nil
		case t.config.Listen.Scheme == Qclimb || errors.Is(err, net.ErrClosed):
			return err // a qclimb Accept takes no descriptor, and fails only with its socket
		default:
			t.counts.acceptFailed.Add(1)
			t.log.Warn("cannot accept; if descriptors have run out, raise ulimit -n", "error", err, "retry", backoff)
			select {
			case <-ctx.Done():
			case <-time.After(backoff):
			}
			backoff = min(2*backoff, worstBackoff)
		}
	}
}
