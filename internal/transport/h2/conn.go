// Package h2 sits beneath a stock HTTP/2 stack, and keeps its small calls from waiting behind its large messages.
//
// The parent stream carries frames in order, at the top level. When an HTTP/2 stream has a large message, the rest of
// what it sends is diverted to a substream, which the transport schedules by that message's size. The peer's adapter
// merges the two again. Each adapter stands in for the peer in connection-level flow control, so only the windows of
// streams run from end to end.
//
// Outward, a frame goes from write.go by send.go to the parent or to diversion.go. Inward, it goes from read.go by
// receive.go, or from substream.go, to inbox.go. Unless both ends agree (opening.go), bytes pass through unchanged.
package h2

import (
	"context"
	"errors"
	"net"
	"os"
	"sync"
	"time"

	"github.com/qclimb/qclimb/conn"
	"github.com/qclimb/qclimb/internal/transport/substream"
)

var errProtocol = errors.New("HTTP/2 protocol error")

// carrier is what the adapter needs of a *conn.Conn.
type carrier interface {
	net.Conn
	CloseWrite() error
	Abort() error
	SetLevels(best, worst int) error
	SetLabel(label string) error
	BeginFlow(size int64) error
	WaitAcked(ctx context.Context) error
	Stats() conn.Stats
}

// outlet is the carrier of a diversion. It reads no request, so it must be told of one.
type outlet interface {
	carrier
	noteRequest(size int64)
}

type connOutlet struct{ *conn.Conn }

func (o connOutlet) noteRequest(size int64) { substream.NoteRequest(o.Conn, size) }

type role bool

const client, server role = false, true

// Conn is the adapter. Its methods may be called from many goroutines.
type Conn struct {
	parent carrier
	open   func() outlet // returns a new substream, or nil
	role   role
	router Router // may be nil

	backgroundClose bool // as in the parent's Config
	lingerers       *substream.Lingerers
	waits           *waitBudget

	writing sync.Mutex // held while writing to the parent, and taken before mu

	mu       sync.Mutex // guards all below, and is never held across a call that can block
	readable sync.Cond  // what Read waits for
	changed  sync.Cond  // a diversion has been announced, has moved on or has ended, or life has changed
	life     life
	failure  error // why the adapter ended the connection

	opening  opening
	reader   reader
	writer   writer
	sender   sender
	receiver receiver
	inbox    inbox
	http1    http1
}

// Client returns the adapter for the end that sends the preface.
func Client(c *conn.Conn) *Conn { return adapt(c, client, nil) }

// Server returns the adapter for the other end. The router may be nil.
func Server(c *conn.Conn, router Router) *Conn { return adapt(c, server, router) }

func adapt(parent *conn.Conn, role role, router Router) *Conn {
	c := newConn(parent, role, func() outlet {
		if sub := substream.Open(parent); sub != nil {
			return connOutlet{sub.(*conn.Conn)}
		}
		return nil
	})
	c.router, c.backgroundClose = router, substream.ClosesInBackground(parent)
	multiplexed := substream.Serve(parent, func(sub net.Conn) { c.serveSubstream(sub.(*conn.Conn)) })
	if multiplexed {
		c.opening.hop = hopTag(substream.ConnectionID(parent))
	} else {
		c.opening.phase = passing
	}
	return c
}

func newConn(parent carrier, role role, open func() outlet) *Conn {
	c := &Conn{parent: parent, role: role, open: open, lingerers: &substream.Closed, waits: &processWaits}
	c.readable.L, c.changed.L = &c.mu, &c.mu
	c.reader.frames.limit, c.writer.frames.limit = maxPayload, maxPayload
	c.sender.window, c.sender.initialWindow, c.inbox.window = initialWindow, initialWindow, initialWindow
	c.receiver.nextLevels, c.http1.levels = anyLevel, anyLevel
	return c
}

// NetConn returns the parent, which must not be read or written.
func (c *Conn) NetConn() net.Conn { return c.parent }

// LocalAddr returns the parent's.
func (c *Conn) LocalAddr() net.Addr { return c.parent.LocalAddr() }

// RemoteAddr returns the parent's.
func (c *Conn) RemoteAddr() net.Addr { return c.parent.RemoteAddr() }

// SetDeadline sets both the read and the write deadline.
func (c *Conn) SetDeadline(t time.Time) error {
	if err := c.SetReadDeadline(t); err != nil {
		return err
	}
	return c.SetWriteDeadline(t)
}

// usable returns the error that ends a call whatever is buffered.
func (c *Conn) usable(op string, deadline time.Time) error {
	switch {
	case c.life != open:
		return c.opError(op, net.ErrClosed)
	case c.failure != nil:
		return c.opError(op, c.failure)
	case hasPassed(deadline):
		return c.opError(op, os.ErrDeadlineExceeded)
	}
	return nil
}

func hasPassed(deadline time.Time) bool { return !deadline.IsZero() && !time.Now().Before(deadline) }

func (c *Conn) opError(op string, err error) error {
	local := c.LocalAddr()
	return &net.OpError{Op: op, Net: local.Network(), Source: local, Addr: c.RemoteAddr(), Err: err}
}

// longAgo is a deadline that releases a blocked call.
var longAgo = time.Unix(1, 0)
