package h2

import (
	"encoding/binary"
	"errors"
	"io"
	"sync"
	"time"
)

var readBuffers = sync.Pool{New: func() any { return new([bufferSize]byte) }}

// intake is the receiving end of a substream.
type intake struct {
	sub     carrier
	backlog *backlog
	frames  splitter
	room    sync.Cond
	excess  int  // its share of receiver.excess
	ended   bool // by END_STREAM
}

// serveSubstream moves a substream's frames to the inbox. It closes the substream once they have all left, as the sender's receipt.
func (c *Conn) serveSubstream(sub carrier) {
	defer sub.Close()
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.life == closed || c.failure != nil || len(c.receiver.substreams) >= maxIntakes {
		return
	}
	if c.receiver.substreams == nil {
		c.receiver.substreams = map[carrier]struct{}{}
	}
	c.receiver.substreams[sub] = struct{}{}
	defer delete(c.receiver.substreams, sub)

	in := &intake{sub: sub, frames: splitter{limit: maxPayload}}
	in.room.L = &c.mu
	err := c.attach(in)
	if in.backlog != nil {
		err = c.readSubstream(in)
	}
	if errors.Is(err, errProtocol) {
		c.fail(err)
	}
	if c.life == lingering { // the peer may be closing too, and waiting for its receipt
		c.mu.Unlock()
		defer c.mu.Lock()
		_, _ = io.Copy(io.Discard, sub)
	}
}

// attach reads a substream's first frame, and waits for the parent to announce the same diversion. It finds no backlog if the stream has been abandoned.
func (c *Conn) attach(in *intake) error {
	marker := make(frame, markerLen)
	c.mu.Unlock()
	_, err := io.ReadFull(in.sub, marker)
	c.mu.Lock()
	if err != nil {
		return err
	}
	if marker.kind() != typeDivert || marker.length() != 8 {
		return nonsense("a substream that begins with a frame of type %#x", marker.kind())
	}
	serial := binary.BigEndian.Uint64(marker.payload())
	for c.receiver.serial < serial && c.life == open && c.failure == nil && c.reader.err == nil {
		c.changed.Wait()
	}
	b := c.inbox.backlogs[marker.stream()]
	switch {
	case b == nil || b.serial != serial || !b.flowing:
	case b.drained != nil:
		return nonsense("two substreams for stream %d", b.stream)
	default:
		in.backlog, b.drained = b, in.room.Signal
	}
	return nil
}

func (c *Conn) readSubstream(in *intake) error {
	b, buffer := in.backlog, readBuffers.Get().(*[bufferSize]byte)
	defer readBuffers.Put(buffer)
	defer func() { c.receiver.excess -= in.excess }()
	for !b.gone {
		if !b.flowing || b.frames.Len() >= readAhead {
			in.room.Wait()
			continue
		}
		c.mu.Unlock()
		n, err := in.sub.Read(buffer[:])
		c.mu.Lock()
		if err := c.takeDiverted(in, buffer[:n]); err != nil {
			return err
		}
		if err != nil && !b.gone {
			c.endIntake(in, err)
		}
		c.deliver()
	}
	return nil
}

func (c *Conn) takeDiverted(in *intake, p []byte) error {
	b := in.backlog
	if b.gone {
		return nil
	}
	err := in.frames.each(p, func(f frame) error {
		if in.ended || f.stream() != b.stream || f.cost() == 0 && !f.endsStream() {
			return nonsense("a frame of type %#x for stream %d is out of place on the substream of stream %d", f.kind(), f.stream(), b.stream)
		}
		in.ended = f.endsStream()
		if s := c.sender.streams[b.stream]; s != nil {
			s.heard.add(f)
		}
		c.inbox.extend(b, f)
		return nil
	})
	excess := max(in.excess, len(in.frames.partial)-2*maxPayload)
	in.excess, c.receiver.excess = excess, c.receiver.excess+excess-in.excess
	if c.receiver.excess > maxHeld {
		return nonsense("over %d bytes of trailers are waiting", maxHeld)
	}
	return err
}

// endIntake handles a substream's end. After an error it waits for the parent to abandon the stream, or to end without doing so.
func (c *Conn) endIntake(in *intake, err error) {
	b := in.backlog
	if in.ended || errors.Is(err, io.EOF) && len(in.frames.partial) == 0 {
		b.flowing = false
		c.inbox.advance(b)
		return
	}
	for !b.gone && c.reader.err == nil {
		c.changed.Wait()
	}
	c.cutShort(b)
}

func (c *Conn) cutShort(b *backlog) {
	if !b.gone {
		c.receiver.cutShort, b.flowing, b.reset = true, false, resetForLoss(b.stream)
		c.inbox.advance(b)
	}
}

// expectSubstreams bounds the wait for those that have been announced and have not come, once the
// parent has ended: nothing is then left to report a dead peer.
func (c *Conn) expectSubstreams() {
	if c.inbox.diversions == 0 {
		return
	}
	c.receiver.overdue = time.AfterFunc(lingerWait, func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		for _, b := range c.inbox.backlogs {
			if b.flowing && b.drained == nil {
				c.cutShort(b)
			}
		}
		c.deliver()
	})
}
