package h2

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"

	"github.com/qclimb/qclimb/internal/transport/containers/ring"
)

// diversion is the sending end of a substream. It lasts until the peer's adapter has handed on all of it.
type diversion struct {
	sub     outlet
	stream  *stream
	chunks  ring.Queue[*chunk]
	queued  int64
	written int64
	wake    sync.Cond

	finished bool // no more will be queued
	complete bool // the HTTP/2 stream has ended, so this holds the end of a whole message
	over     bool // abandoned, delivered or failed
}

// chunk is the frames for one Write.
type chunk struct {
	frames  []byte
	flow    int64 // the size of the flow that they begin, or 0
	request int64 // the size of what that flow answers, or 0
}

const (
	chunkSize = 64 << 10
	markerLen = headerLen + 8 // of the typeDivert frame, which is also a substream's first
)

var chunks = sync.Pool{New: func() any { return new(chunk) }}

func newChunk() *chunk {
	ch := chunks.Get().(*chunk)
	*ch = chunk{frames: reuse(ch.frames)}
	return ch
}

// divert moves the rest of a stream to a substream. It returns nil if there is none to be had.
func (c *Conn) divert(s *stream) *diversion {
	if len(c.sender.diversions) >= maxSubstreams {
		return nil
	}
	sub := c.open()
	if sub == nil {
		return nil
	}
	d := &diversion{sub: sub, stream: s}
	d.wake.L = &c.mu
	c.sender.diversions[s.id] = d
	c.sender.serial++
	marker := binary.BigEndian.AppendUint64(appendHeader(nil, 8, typeDivert, 0, s.id), c.sender.serial)
	c.forward(marker)
	c.enqueue(d, 0, marker, func(b []byte, f frame) []byte { return append(b, f...) })
	(*d.chunks.Back()).request = s.heard.take()
	go c.runDiversion(d)
	return d
}

// enqueue adds a frame, as encode appends it. It begins a flow if message, the size of the content from here on, is not 0.
func (c *Conn) enqueue(d *diversion, message int64, f frame, encode func([]byte, frame) []byte) {
	ch := d.chunkFor(message > 0)
	before := len(ch.frames)
	if message > 0 {
		ch.flow = int64(before) + message + (message/maxPayload+1)*headerLen
		ch.request += d.stream.heard.take()
	}
	ch.frames = encode(ch.frames, f)
	c.addQueued(d, len(ch.frames)-before)
	d.wake.Signal()
}

// chunkFor returns the chunk to append to. A flow begins a new one, though the first shares the marker's.
func (d *diversion) chunkFor(newFlow bool) *chunk {
	limit := chunkSize
	if newFlow {
		limit = markerLen
	}
	if d.chunks.Len() == 0 || len((*d.chunks.Back()).frames) > limit {
		d.chunks.Push(newChunk())
	}
	return *d.chunks.Back()
}

func (c *Conn) addQueued(d *diversion, n int) {
	d.queued += int64(n)
	c.sender.queued += int64(n)
}

// caughtUp reports whether all that was queued has been sent. A stream with no diversion always has.
func (d *diversion) caughtUp() bool {
	return d == nil || d.queued == 0 && int64(d.sub.Stats().BytesSent) >= d.written
}

func (d *diversion) finish() {
	d.finished = true
	d.wake.Signal()
}

// abandon drops what a stream has yet to deliver.
func (c *Conn) abandon(id uint32) {
	d := c.sender.diversions[id]
	if d == nil {
		return
	}
	d.finish()
	abortSoon(d.sub)
	c.forget(d)
}

func (c *Conn) forget(d *diversion) {
	d.over = true
	delete(c.sender.diversions, d.stream.id)
	delete(c.sender.streams, d.stream.id)
	c.addQueued(d, -int(d.queued))
	c.grant()
	c.changed.Broadcast()
}

func (c *Conn) runDiversion(d *diversion) {
	d.stream.levels.apply(d.sub)
	_ = d.sub.SetLabel(d.stream.target.label(c.router)) // the Write meets the same error
	err := c.writeChunks(d)
	if err == nil {
		err = awaitReceipt(d.sub)
	}
	c.settle(d, err)
	if err == nil {
		d.sub.Close()
	} else {
		_ = d.sub.Abort()
	}
}

// settle forgets a diversion whose substream has ended. If that failed, the peer's adapter resets the stream at both stacks.
// A reset from here could overtake the reply of a peer that has answered and closed.
func (c *Conn) settle(d *diversion, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if d.over {
		return
	}
	c.forget(d)
	if err != nil {
		c.sendControl(typeAbandon, flagLost, d.stream.id, nil)
		c.writer.lost = fmt.Errorf("the substream of HTTP/2 stream %d failed: %w", d.stream.id, err)
	}
}

func (c *Conn) writeChunks(d *diversion) error {
	for written := 0; ; {
		ch, err := c.nextChunk(d, written)
		if ch == nil {
			return err
		}
		if ch.request > 0 {
			d.sub.noteRequest(ch.request)
		}
		if ch.flow > 0 {
			_ = d.sub.BeginFlow(ch.flow) // the Write meets the same error
		}
		written, err = d.sub.Write(ch.frames)
		if err != nil {
			return err
		}
		chunks.Put(ch)
	}
}

// nextChunk accounts for the bytes last written, and waits for more. It returns nil at the end, with an error if that is abandonment.
func (c *Conn) nextChunk(d *diversion, written int) (*chunk, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !d.over {
		c.addQueued(d, -written)
		d.written += int64(written)
		c.changed.Broadcast()
		c.pace(d.stream)
		c.grant()
	}
	for d.chunks.Len() == 0 && !d.finished {
		d.wake.Wait()
	}
	switch {
	case d.over:
		return nil, net.ErrClosed
	case d.chunks.Len() == 0:
		return nil, nil
	}
	return d.chunks.Pop(), nil
}

// awaitReceipt ends a substream, and waits for the peer to do the same.
func awaitReceipt(sub carrier) error {
	if err := sub.CloseWrite(); err != nil {
		return err
	}
	_, err := sub.Read(make([]byte, 1))
	switch {
	case errors.Is(err, io.EOF):
		return nil
	case err == nil:
		return nonsense("data from the receiving end of a substream")
	}
	return err
}
