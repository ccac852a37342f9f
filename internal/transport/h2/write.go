package h2

import (
	"errors"
	"os"
	"slices"
	"time"

	"github.com/qclimb/qclimb/internal/transport/udpio"
)

// writer is the state of the parent's outgoing side.
type writer struct {
	frames   splitter
	out      []byte // for the parent
	spare    []byte
	control  int  // bytes of the adapter's own that have joined out since the parent last took any
	flushing bool // a goroutine is on its way to flush
	deadline time.Time
	err      error // why no more can be written
	lost     error // why a substream's data was not delivered
}

// Write makes at most one Write on the parent for each 256 KiB, and never waits for a substream.
func (c *Conn) Write(p []byte) (n int, err error) {
	c.writing.Lock()
	defer c.writing.Unlock()
	c.mu.Lock()
	defer c.mu.Unlock()
	for {
		if err := c.writable(); err != nil {
			return n, err
		}
		if c.opening.phase == passing {
			m, err := c.writeThrough(p[n:])
			return n + m, err
		}
		taken, err := c.take(p[n:min(len(p), n+keptBuffer)])
		if err != nil {
			c.fail(err)
			return n, c.opError("write", err)
		}
		n += taken
		err = c.flush()
		if err != nil || n == len(p) {
			return n, err
		}
	}
}

func (c *Conn) writable() error {
	if err := c.usable("write", c.writer.deadline); err != nil || c.writer.err == nil {
		return err
	}
	return c.opError("write", c.writer.err)
}

// take handles the stack's bytes, and returns how many. It stops short only if the rest are to pass through.
func (c *Conn) take(p []byte) (int, error) {
	w := &c.writer
	if c.opening.phase != greeting {
		return len(p), w.frames.each(p, c.send)
	}
	if c.role == server {
		w.out = append(w.out, p...)
		c.watch(&w.frames, p)
		return len(p), nil
	}
	pass, settings, rest := c.greet(&w.frames, p)
	w.out = append(w.out, pass...)
	if settings == nil {
		return len(p) - len(rest), nil
	}
	c.offer(settings)
	return len(p), w.frames.each(rest, c.send)
}

func (c *Conn) writeThrough(p []byte) (int, error) {
	c.writer.out = append(c.writer.out, c.leftover(&c.writer.frames, c.role)...)
	if err := c.flush(); err != nil {
		return 0, err
	}
	if c.opening.matched < len(preface) {
		c.http1.onWrite(c.parent, c.role, p)
	}
	c.mu.Unlock()
	defer c.mu.Lock()
	return c.parent.Write(p)
}

// flush writes out to the parent. Its caller holds both locks. What a deadline cuts off is kept for the next time.
func (c *Conn) flush() error {
	w := &c.writer
	if len(w.out) == 0 {
		return nil
	}
	batch := w.out
	w.out, w.spare, w.control = w.spare, nil, 0
	c.mu.Unlock()
	n, err := c.parent.Write(batch)
	c.mu.Lock()
	if errors.Is(err, os.ErrDeadlineExceeded) {
		w.out = slices.Concat(batch[n:], w.out)
	}
	w.spare = reuse(batch)
	if err != nil && (c.life != open || c.failure != nil) {
		return c.usable("write", time.Time{})
	}
	return err
}

// sendControl sends a frame of the adapter's own, for a caller that must not wait for the parent.
func (c *Conn) sendControl(kind frameType, flags byte, stream uint32, payload []byte) {
	w := &c.writer
	if w.err != nil {
		return
	}
	w.out = appendFrame(w.out, kind, flags, stream, payload)
	w.control += headerLen + len(payload)
	if w.control > maxControl {
		c.fail(nonsense("the peer asks for answers and does not read them"))
	}
	c.flushSoon()
}

func (c *Conn) flushSoon() {
	if c.writer.flushing || len(c.writer.out) == 0 {
		return
	}
	c.writer.flushing = true
	go func() {
		c.writing.Lock()
		defer c.writing.Unlock()
		c.mu.Lock()
		defer c.mu.Unlock()
		c.writer.flushing = false
		_ = c.flush() // the next Write meets the same error
	}()
}

// SetWriteDeadline sets when Write fails. The bytes that such a Write counts as written are still delivered.
func (c *Conn) SetWriteDeadline(t time.Time) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.life != open {
		return c.usable("set", time.Time{})
	}
	c.writer.deadline = t
	c.flushSoon()
	return c.parent.SetWriteDeadline(t)
}

// CloseWrite ends the outgoing stream. The peer reads EOF after all that was written, diverted or not.
func (c *Conn) CloseWrite() error {
	c.writing.Lock()
	defer c.writing.Unlock()
	c.mu.Lock()
	defer c.mu.Unlock()
	if err := c.usable("close", time.Time{}); err != nil {
		return err
	}
	return c.endWriting(udpio.ErrBrokenPipe)
}

// endWriting has later writes fail with cause. Its caller holds both locks.
func (c *Conn) endWriting(cause error) error {
	w := &c.writer
	if w.err == nil {
		w.err = cause
	}
	c.readable.Broadcast()
	if c.opening.phase != agreed {
		w.out = append(w.out, c.leftover(&w.frames, c.role)...)
		c.opening.giveUp()
	}
	for _, d := range c.sender.diversions {
		d.finish()
	}
	if err := c.flush(); err != nil {
		return err
	}
	c.mu.Unlock()
	defer c.mu.Lock()
	return c.parent.CloseWrite()
}
