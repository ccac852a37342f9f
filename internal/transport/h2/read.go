package h2

import (
	"errors"
	"io"
	"os"
	"time"
)

// readState says who is in the parent's Read.
type readState uint8

const (
	unread readState = iota
	// byCaller is the usual case, which wakes no second goroutine.
	byCaller
	// interrupted is a caller that has been given a deadline in the past, because the adapter has a frame for it.
	interrupted
	// byPump is a goroutine of the adapter's, so that the caller can wait for substreams and the parent at once.
	byPump
)

// reader is the state of the parent's incoming side.
type reader struct {
	state    readState
	callers  int // in Read
	frames   splitter
	buffer   []byte
	deadline time.Time
	err      error // what ended the parent's stream
}

// Read returns the peer's frames, with those of each stream in order.
func (c *Conn) Read(p []byte) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	r := &c.reader
	r.callers++
	defer func() { r.callers-- }()
	for {
		if err := c.usable("read", r.deadline); err != nil || len(p) == 0 {
			return 0, err
		}
		c.inbox.promote()
		if c.inbox.busy() && r.state == unread && c.wantsInput() {
			r.state = byPump
			go c.pump()
		}
		switch {
		case c.inbox.ready.Len() > 0:
			return c.inbox.read(p), nil
		case r.err != nil && (!errors.Is(r.err, io.EOF) || !c.inbox.busy()):
			return 0, c.endOfInput()
		case r.err != nil && c.writer.err != nil && c.inbox.blocked(): // the stack can give no more window
			return 0, c.opError("read", io.ErrUnexpectedEOF)
		case r.state != unread || c.inbox.busy():
			c.awaitReadable()
		case c.opening.phase == passing && len(r.frames.partial) == 0:
			return c.readThrough(p)
		default:
			r.state = byCaller
			c.fill()
			c.leaveParent()
		}
	}
}

func (c *Conn) endOfInput() error {
	if errors.Is(c.reader.err, io.EOF) && (c.receiver.cutShort || len(c.reader.frames.partial) > 0) {
		return c.opError("read", io.ErrUnexpectedEOF)
	}
	return c.reader.err
}

func (c *Conn) readThrough(p []byte) (int, error) {
	c.reader.buffer = nil
	c.mu.Unlock()
	n, err := c.parent.Read(p)
	c.mu.Lock()
	c.notePassed(p[:n])
	return n, err
}

func (c *Conn) notePassed(p []byte) {
	if c.role == server && c.opening.matched < len(preface) {
		c.http1.onRead(c.parent, c.router, p)
	}
}

func (c *Conn) wantsInput() bool {
	return c.reader.err == nil && c.usable("read", c.reader.deadline) == nil && !c.inbox.full()
}

func (c *Conn) pump() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for c.inbox.busy() && c.wantsInput() {
		c.fill()
		c.deliver()
	}
	c.leaveParent()
}

// fill reads the parent once, with the lock let go.
func (c *Conn) fill() {
	r := &c.reader
	if r.buffer == nil {
		r.buffer = make([]byte, bufferSize)
	}
	buffer := r.buffer
	c.mu.Unlock()
	n, err := c.parent.Read(buffer)
	c.mu.Lock()
	if r.state == byCaller {
		r.state = unread // it has left the parent's Read, so wakeReader must not set a deadline
	}
	if c.life != open || c.failure != nil {
		return
	}
	if err := c.absorb(buffer[:n]); err != nil {
		c.fail(err)
	}
	if err != nil && !errors.Is(err, os.ErrDeadlineExceeded) {
		c.endInput(err)
	}
}

func (c *Conn) leaveParent() {
	if c.reader.state == interrupted && c.life == open {
		_ = c.parent.SetReadDeadline(c.reader.deadline) // the next Read meets the same error
	}
	c.reader.state = unread
	c.readable.Broadcast()
}

func (c *Conn) endInput(err error) {
	c.reader.err = err
	if c.opening.phase != agreed {
		c.inbox.put(c.leftover(&c.reader.frames, !c.role))
		c.opening.giveUp()
	}
	c.expectSubstreams()
	c.changed.Broadcast()
}

func (c *Conn) awaitReadable() {
	if deadline := c.reader.deadline; !deadline.IsZero() {
		defer time.AfterFunc(time.Until(deadline), func() {
			c.mu.Lock()
			defer c.mu.Unlock()
			c.readable.Broadcast()
		}).Stop()
	}
	c.readable.Wait()
}

// deliver wakes Read if the inbox has something for it.
func (c *Conn) deliver() {
	c.inbox.promote()
	if c.inbox.ready.Len() > 0 && c.reader.state != byCaller || c.reader.err != nil {
		c.readable.Broadcast()
	}
}

// wakeReader has Read look again, wherever it waits.
func (c *Conn) wakeReader() {
	c.readable.Broadcast()
	if c.reader.state == byCaller {
		c.reader.state = interrupted
		_ = c.parent.SetReadDeadline(longAgo) // it fails only if the Read has too
	}
}

// SetReadDeadline sets when Read fails.
func (c *Conn) SetReadDeadline(t time.Time) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.life != open {
		return c.usable("set", time.Time{})
	}
	c.reader.deadline = t
	c.readable.Broadcast()
	if c.reader.state == interrupted {
		return nil
	}
	return c.parent.SetReadDeadline(t)
}
