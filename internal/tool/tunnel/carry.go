package tunnel

import (
	"context"
	"log/slog"
	"net"
	"time"

	"github.com/qclimb/qclimb"
	"github.com/qclimb/qclimb/qhttp"
)

func (t *Tunnel) carry(ctx context.Context, accepted net.Conn) {
	client, began := t.newSide(accepted, qhttp.Server), time.Now()
	route, admitted := t.admit(ctx, accepted)
	if !admitted {
		_ = client.finish(ctx)
		return
	}
	from := slog.Any("client", route.client)
	target, err := t.reach(ctx, route)
	if err != nil {
		t.counts.unreachable.Add(1)
		t.log.Warn("cannot reach the target, so the client is reset", from, "to", t.config.To, "error", err)
		_ = client.finish(ctx)
		return
	}
	t.log.Debug("connection opened", from)
	up, down, err := relay(ctx, client, target)
	facts := []slog.Attr{from, slog.Int64("bytes_up", up), slog.Int64("bytes_down", down), slog.Duration("duration", time.Since(began))}
	if err != nil {
		t.counts.broken.Add(1)
		t.log.LogAttrs(ctx, slog.LevelWarn, "connection broken", append(facts, slog.Any("error", err))...)
	} else {
		t.log.LogAttrs(ctx, slog.LevelDebug, "connection closed", facts...)
	}
}

// admit says who the client is, or logs why it is refused.
func (t *Tunnel) admit(ctx context.Context, accepted net.Conn) (r route, admitted bool) {
	r = newRoute(accepted.RemoteAddr(), accepted.LocalAddr())
	peer := slog.Any("peer", r.client)
	if !t.config.Allow.admits(r.client.Addr()) {
		t.log.LogAttrs(ctx, t.unlisted.level(time.Now()), "refused a peer that --allow does not list",
			peer, slog.Int64("total", t.counts.notAllowed.Add(1)))
		return r, false
	}
	if !t.config.AcceptProxy {
		return r, true
	}
	r, err := awaitHeader(ctx, accepted, r, headerTimeout)
	if err != nil {
		t.log.LogAttrs(ctx, t.headerless.level(time.Now()), "refused a peer without the header that --accept-proxy requires",
			peer, slog.Any("error", err), slog.Int64("total", t.counts.badHeader.Add(1)))
	}
	return r, err == nil
}

// reach dials the target, and tells it of the client if it is to be told.
func (t *Tunnel) reach(ctx context.Context, r route) (side, error) {
	dialled, err := t.dial(ctx, t.config.To.network(), t.config.To.Address())
	if err != nil {
		return nil, err
	}
	target := t.newSide(dialled, qhttp.Client)
	if t.config.SendProxy == 0 {
		return target, nil
	}
	if err := sendHeader(dialled, t.config.SendProxy, r); err != nil {
		_ = target.finish(ctx)
		return nil, err
	}
	return target, nil
}

// newSide takes the HTTP/2 adapter that suits this end of the connection.
func (t *Tunnel) newSide(conn net.Conn, adapt func(net.Conn) net.Conn) side {
	c, ok := conn.(*qclimb.Conn)
	if !ok {
		return newTCPSide(conn.(*net.TCPConn))
	}
	if l := t.config.Levels; l != nil {
		_ = c.SetLevels(l.Best, l.Worst) // fails only if the connection already has
	}
	switch {
	case c.IsTCP():
		return newFallbackSide(c)
	case t.config.HTTP2:
		return &qclimbSide{stream: adapt(c).(stream), conn: c}
	}
	return &qclimbSide{stream: c, conn: c}
}
