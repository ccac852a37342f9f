package tunnel

import (
	"context"
	"errors"
	"fmt"
	"net"
	"syscall"

	"github.com/qclimb/qclimb"
	"github.com/qclimb/qclimb/internal/transport/neighbour"
)

func (t *Tunnel) listen(ctx context.Context, settings qclimb.Config) error {
	settings.TLS = t.config.TLS.ForListener()
	// A peer must not move once this tunnel, or its target, has judged its address.
	settings.FixedAddress = len(t.config.Allow) > 0 || t.config.SendProxy != 0 && !t.config.AcceptProxy
	if t.config.Socket != nil {
		return t.inherit(settings)
	}
	return t.bind(ctx, settings)
}

func (t *Tunnel) tcpListenConfig() *net.ListenConfig {
	var tcp net.ListenConfig
	if t.config.ReusePort {
		tcp.Control = func(_, _ string, c syscall.RawConn) error { return neighbour.ReusePort(c) }
	}
	return &tcp
}

func (t *Tunnel) bind(ctx context.Context, settings qclimb.Config) (err error) {
	listen, at := t.tcpListenConfig().Listen, t.config.Listen
	if at.Scheme == Qclimb {
		listen = (&qclimb.ListenConfig{Config: settings, ReusePort: t.config.ReusePort}).Listen
	}
	t.listener, err = listen(ctx, at.network(), at.Address())
	if err != nil {
		return fmt.Errorf("%w: listen on a free port, at an address of this host", err)
	}
	return nil
}

// inherit listens for TCP on a TCP socket, and for qclimb on a UDP one.
func (t *Tunnel) inherit(settings qclimb.Config) (err error) {
	t.config.Listen.Scheme = TCP
	t.listener, err = net.FileListener(t.config.Socket)
	if _, tcp := t.listener.(*net.TCPListener); !tcp {
		if err == nil {
			t.listener.Close()
		}
		t.config.Listen.Scheme = Qclimb
		if settings.TCPFallback {
			return errors.New("the socket is not TCP, and with --tcp-fallback a qclimb listener needs a second that is: listen at a qclimb:// URL instead")
		}
		if settings.TLS != nil && !t.config.TLS.HasCertificate() {
			return errors.New("the socket is not TCP, and a qclimb listener with TLS needs a certificate: give --tls-cert and --tls-key")
		}
		t.listener, err = (&qclimb.ListenConfig{Config: settings}).FileListener(t.config.Socket)
	}
	if err != nil {
		return fmt.Errorf("%w: pass a bound UDP socket or a listening TCP one, as systemd does at fd://3", err)
	}
	if err := t.checkInherited(); err != nil {
		t.listener.Close()
		return err
	}
	return t.config.Socket.Close() // the listener has a copy
}

// checkInherited makes the checks that had to wait for the socket's kind and address.
func (t *Tunnel) checkInherited() error {
	c := t.config
	c.Listen = t.Endpoint()
	switch {
	case c.DialsItself():
		return errors.New("the target is the tunnel's own socket, so it would dial itself without end")
	case c.OnlyTCP() && c.TLS != nil:
		return errors.New("TLS is for a qclimb side, but both the socket and the target are TCP")
	case c.OnlyTCP() && (c.TCPFallback || c.Levels != nil):
		return errors.New("--tcp-fallback and --levels are for a qclimb side, but both the socket and the target are TCP")
	}
	return nil
}
