package conn

import (
	"context"
	"errors"
	"log/slog"
	"math/bits"
	"net"
	"net/netip"
	"sync/atomic"
	"time"
)

const (
	// maxPendingRecords wait for slow handlers. Further ones are dropped.
	maxPendingRecords = 1024
	// complaintInterval spaces a listener's warnings, which strangers can prompt.
	complaintInterval = 10 * time.Second
)

var (
	silence        = slog.New(slog.DiscardHandler)
	pendingRecords atomic.Int32
)

func (s *setup) logs(level slog.Level) bool { return s.logger.Enabled(context.Background(), level) }

// log hands a record to a goroutine of its own. Its callers hold locks, or serve other connections, and a handler may block.
func (s *setup) log(level slog.Level, message string, attrs ...slog.Attr) {
	if !s.logs(level) {
		return
	}
	if pendingRecords.Add(1) > maxPendingRecords {
		pendingRecords.Add(-1)
		return
	}
	record := slog.NewRecord(time.Now(), level, "qclimb: "+message, 0)
	record.AddAttrs(attrs...)
	go func() {
		defer pendingRecords.Add(-1)
		_ = s.logger.Handler().Handle(context.Background(), record) // as slog.Logger does
	}()
}

// log is called with c.mu held.
func (c *Conn) log(level slog.Level, message string, attrs ...slog.Attr) {
	if c.setup.logs(level) {
		ends := []slog.Attr{slog.String("local", c.local.String()), slog.String("remote", c.route.Path.Remote.String())}
		c.setup.log(level, message, append(ends, attrs...)...)
	}
}

// logged is what the log has been told of a connection's path.
type logged struct {
	mtu     uint16
	avoided uint8
}

// logPath tells of a path that has shrunk, or has lost a class.
func (c *Conn) logPath() {
	mtu, avoided := c.core.MTU(), c.core.Avoided()
	if mtu < int(c.logged.mtu) {
		c.log(slog.LevelInfo, "the path's MTU has shrunk", slog.Int("mtu", mtu))
	}
	c.logged.mtu = uint16(mtu)
	for fresh := avoided &^ c.logged.avoided; fresh != 0; fresh &= fresh - 1 {
		c.logged.avoided |= fresh // once for each class, or starvation would fill the log
		dscp := c.core.Rules().Table.DSCP(bits.TrailingZeros8(fresh))
		c.log(slog.LevelWarn, "a class is starved or dropped, so its traffic takes another", slog.Int("dscp", int(dscp)))
	}
}

func (c *Conn) logEnd() {
	switch err := c.core.Err(); {
	case !c.core.Welcomed():
	case c.closed && errors.Is(err, net.ErrClosed):
		c.log(slog.LevelDebug, "connection aborted")
	case c.closed && c.core.CloseError() != nil:
		c.log(slog.LevelWarn, "closed with bytes undelivered", slog.Int64("bytes", c.core.Written()-c.core.Acked()), slog.String("error", err.Error()))
	case err != nil:
		c.log(slog.LevelInfo, "connection failed", slog.String("error", err.Error()))
	default:
		c.log(slog.LevelDebug, "connection ended")
	}
}

// complain warns that a limit is turning dials away. The caller holds l.mu.
func (l *Listener) complain(now time.Duration, limit string, value int, from netip.AddrPort) {
	if now >= l.complainAt {
		l.complainAt = now + complaintInterval
		l.setup.log(slog.LevelWarn, "turning dials away", slog.String("local", l.socket.LocalAddr().String()),
			slog.String("remote", from.String()), slog.Int(limit, value))
	}
}
