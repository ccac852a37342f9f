package h2

import (
	"encoding/binary"
	"sync"
	"time"
)

// sender is what the adapter knows of the frames that the local stack sends.
type sender struct {
	headers     *transcoder
	streams     map[uint32]*stream // those that the stack may yet send on
	diversions  map[uint32]*diversion
	lastStream  uint32    // the latest that the client has opened
	lastPromise uint32    // the latest that the server has promised
	serial      uint64    // of the latest diversion
	completedAt time.Time // when a diverted stream last ended

	window        int64 // of the connection, as the stack sees it
	initialWindow int64 // of each stream
	queued        int64 // in all diversions
	budget        int64 // for window and queued together
}

// stream is the outgoing half of an HTTP/2 stream.
type stream struct {
	id        uint32
	levels    levels
	target    target
	heard     heard
	hasData   bool
	body      body
	diversion *diversion // nil while it is inline

	window   int64 // the stack's send window, less initialWindow, which SETTINGS may change
	withheld int64 // what the peer has added to it, and the stack has yet to be told
}

var streams = sync.Pool{New: func() any { return new(stream) }}

func (s *sender) begin() {
	s.headers, s.streams, s.diversions = newTranscoder(), map[uint32]*stream{}, map[uint32]*diversion{}
}

func (s *sender) openRequest(id uint32, l levels, t target) error {
	if id%2 == 0 {
		return nonsense("a request on stream %d, which is even", id)
	}
	s.lastStream = id
	return s.openStream(id, l, t)
}

func (s *sender) openStream(id uint32, l levels, t target) error {
	if len(s.streams) >= maxStreams {
		return nonsense("over %d open streams", maxStreams)
	}
	opened := streams.Get().(*stream)
	*opened = stream{id: id, levels: l, target: t}
	s.streams[id] = opened
	return nil
}

// send routes one frame from the local stack.
func (c *Conn) send(f frame) error {
	if c.role == server && !c.opening.accepted {
		sent := c.answer(f)
		if sent {
			return nil
		}
	}
	switch f.kind() {
	case typeData:
		return c.sendData(f)
	case typeHeaders:
		return c.sendHeaders(f)
	case typePushPromise:
		return c.sendPromise(f)
	case typeReset:
		c.sendReset(f)
	case typePing:
		c.sendPing(f)
	case typeWindowUpdate:
		c.sendWindowUpdate(f)
	case typeAccept, typeLevels, typeDivert, typeAbandon, typeEcho:
		// The peer's adapter would take these for ours. A stack must allow for extensions being dropped.
	default:
		c.forward(f)
	}
	return nil
}

func (c *Conn) forward(f frame) { c.writer.out = append(c.writer.out, f...) }

func (c *Conn) sendHeaders(f frame) error {
	headers, out := c.sender.headers, &c.writer.out
	if err := headers.decode(f); err != nil {
		return err
	}
	if c.role == client && f.stream() > c.sender.lastStream {
		if err := c.beginRequest(f.stream()); err != nil {
			return err
		}
	}
	s := c.sender.streams[f.stream()]
	switch {
	case c.opening.phase != agreed:
		c.forward(f)
	case s == nil: // it has been reset
	case !s.hasData:
		*out = headers.appendIndexed(*out, f)
	case !f.endsStream():
		return nonsense("trailers that do not end stream %d", s.id)
	case s.diversion == nil:
		*out = headers.appendLiteral(*out, f)
	case c.sender.queued > c.sender.budget+maxHeld:
		return nonsense("over %d bytes of trailers are waiting", maxHeld)
	default:
		c.enqueue(s.diversion, 0, f, headers.appendLiteral)
	}
	if s != nil && f.endsStream() {
		c.endStream(s)
	} else if s != nil {
		s.body = newBody(headers.value("content-type"), headers.value("content-length"))
	}
	return nil
}

// beginRequest tells the server of a call's levels.
func (c *Conn) beginRequest(id uint32) error {
	l := parseLevels(c.sender.headers.value(LevelsHeader))
	if l != anyLevel {
		c.writer.out = appendFrame(c.writer.out, typeLevels, 0, 0, []byte{l.best, l.worst})
	}
	return c.sender.openRequest(id, l, c.sender.headers.target())
}

// sendPromise keeps a promise on the parent, because it must precede the pushed stream's frames.
func (c *Conn) sendPromise(f frame) error {
	if c.role == client {
		return nonsense("PUSH_PROMISE from a client")
	}
	if err := c.sender.headers.decode(f); err != nil {
		return err
	}
	c.writer.out = c.sender.headers.appendIndexed(c.writer.out, f)
	promised := uint31(f.content())
	if promised%2 != 0 || promised <= c.sender.lastPromise {
		return nonsense("a promise of stream %d, which is odd or used", promised)
	}
	c.sender.lastPromise = promised
	return c.sender.openStream(promised, anyLevel, c.sender.headers.target())
}

func (c *Conn) sendData(f frame) error {
	c.sender.window -= int64(f.length())
	if c.sender.window < 0 && c.opening.phase == agreed {
		return nonsense("DATA on stream %d overruns the connection's window", f.stream())
	}
	s := c.sender.streams[f.stream()]
	if s != nil {
		c.routeData(s, f)
	} else if c.opening.phase != agreed {
		c.forward(f)
	}
	c.grant()
	return nil
}

func (c *Conn) routeData(s *stream, f frame) {
	s.hasData, s.window = true, s.window-int64(f.length())
	s.heard.answered = true
	large, begins := s.body.advance(f.content())
	batch := s.levels.best > 0 && f.length() > 0
	if s.diversion == nil && c.opening.phase == agreed && (large > 0 || batch || s.body.outgrown()) {
		s.diversion, begins = c.divert(s), true
	}
	switch {
	case c.opening.phase != agreed:
		c.forward(f)
	case s.diversion == nil:
		c.writer.out = appendData(c.writer.out, f)
	case begins:
		c.enqueue(s.diversion, large, f, appendData)
	default:
		c.enqueue(s.diversion, 0, f, appendData)
	}
	if f.endsStream() {
		c.endStream(s)
	}
}

func (c *Conn) endStream(s *stream) {
	delete(c.sender.streams, s.id)
	if s.diversion == nil {
		streams.Put(s)
		return
	}
	s.diversion.complete, c.sender.completedAt = true, time.Now()
	s.diversion.finish()
}

// sendReset lets a reset that cancels overtake its stream's data. Any other waits for that data at the
// peer's adapter: a server resets a stream that it has answered in full, or to say that its answer stops here.
func (c *Conn) sendReset(f frame) {
	s := c.sender.streams[f.stream()]
	cancels := c.role == client || s != nil && binary.BigEndian.Uint32(f.payload()) == codeCancel
	if cancels && c.opening.phase == agreed {
		c.abandon(f.stream())
		c.writer.out = appendHeader(c.writer.out, 0, typeAbandon, 0, f.stream())
	}
	if s != nil {
		c.endStream(s)
	}
	c.forward(f)
}

// sendPing has the server's adapter answer a ping that follows delayed data. A gRPC client pings as data arrives, to size its
// windows. The server's stack wrote that data long ago, and hangs up on the third ping that it gets with nothing written in between.
func (c *Conn) sendPing(f frame) {
	if c.role == server || f.has(flagAck) || !c.inbox.late {
		c.forward(f)
		return
	}
	c.inbox.late = false
	c.writer.out = appendFrame(c.writer.out, typeEcho, 0, 0, f.payload())
}

func (c *Conn) sendWindowUpdate(f frame) {
	if f.stream() != 0 || c.opening.phase != agreed {
		c.forward(f)
	}
	if f.stream() == 0 {
		c.inbox.widen(uint31(f.payload()))
		c.deliver()
	}
}
