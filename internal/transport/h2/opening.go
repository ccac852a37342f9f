package h2

import (
	"crypto/sha256"
	"encoding/binary"
)

type phase uint8

const (
	// greeting lasts until the client's preface and first SETTINGS have passed. This may not be HTTP/2 at
	// all, so nothing is held back but that one frame. What the server says meanwhile passes at once, and is only watched.
	greeting phase = iota
	// offered is a client that awaits the answer. Its frames go out as they are, and it keeps track of them.
	offered
	// agreed means that both ends have adapters.
	agreed
	// passing means that they do not, or that this is not HTTP/2.
	passing
)

// opening is the state of the agreement.
type opening struct {
	phase    phase
	hop      uint32 // the value of an offer that was made on this very connection
	matched  int    // bytes of the preface
	ahead    int    // bytes of the server's unfinished frame that passed during the greeting
	spoken   bool   // the server's first frame has passed
	accepted bool   // the server has answered the offer
}

// hopTag ties an offer to one connection, since substreams do not follow it through a relay.
// It is a hash because the offer may reach strangers, and whoever knows the ID can forge plaintext packets.
func hopTag(connectionID uint64) uint32 {
	sum := sha256.Sum256(binary.BigEndian.AppendUint64(nil, connectionID))
	return binary.BigEndian.Uint32(sum[:])
}

// greet takes the client's first bytes. It returns what passes on at once, the first SETTINGS if that
// is now whole, and the bytes that follow. It ends the greeting if they are not HTTP/2.
func (c *Conn) greet(frames *splitter, p []byte) (pass []byte, settings frame, rest []byte) {
	o := &c.opening
	n := min(len(p), len(preface)-o.matched)
	if string(p[:n]) != preface[o.matched:o.matched+n] {
		o.phase = passing
		return nil, nil, p
	}
	o.matched += n
	f, rest, err := frames.next(p[n:])
	switch {
	case err != nil:
		o.phase = passing
	case f != nil && (f.kind() != typeSettings || f.has(flagAck) || f.length()+settingLen > maxPayload):
		o.phase = passing
		return append(p[:n:n], f...), nil, rest
	}
	return p[:n], f, rest
}

// offer sends the client's first SETTINGS, with one more that a server with no adapter ignores.
func (c *Conn) offer(settings frame) {
	payload := binary.BigEndian.AppendUint16(settings.settingsWithout(settingOffer), settingOffer)
	c.writer.out = appendFrame(c.writer.out, typeSettings, 0, 0, binary.BigEndian.AppendUint32(payload, c.opening.hop))
	c.opening.phase, c.writer.frames.limit = offered, maxFrame
	c.sender.begin()
}

// consider hands the client's first SETTINGS to the server's stack, and takes up the offer in them.
func (c *Conn) consider(settings frame) {
	if hop, found := settings.setting(settingOffer); !found || hop != c.opening.hop {
		c.inbox.put(settings)
		c.opening.phase = passing
		return
	}
	c.inbox.put(appendFrame(nil, typeSettings, 0, 0, settings.settingsWithout(settingOffer)))
	c.sender.begin()
	c.receiver.requests = newTranscoder()
	c.noteSettings(settings)
	c.agree()
}

func (c *Conn) agree() {
	c.opening.phase = agreed
	c.reader.frames.limit, c.writer.frames.limit = maxFrame, maxFrame
	c.writer.frames.cutsData = true
	c.sender.budget = max(sendBudget, c.sender.window)
	levels{0, 0}.apply(c.parent)
	c.grant()
}

// watch follows what the server says during the greeting.
func (c *Conn) watch(frames *splitter, p []byte) {
	err := frames.each(p, func(f frame) error {
		c.noteEarly(f)
		return nil
	})
	c.opening.ahead = len(frames.partial)
	if err != nil || c.opening.ahead > headerLen+maxPayload {
		c.opening.phase = passing
	}
}

// noteEarly accounts for a frame that the server sends before its answer.
func (c *Conn) noteEarly(f frame) {
	c.opening.spoken = true
	switch {
	case f.kind() == typeSettings && c.role == client:
		c.noteSettings(f)
	case f.kind() != typeWindowUpdate || f.stream() != 0:
	case c.role == client:
		c.sender.window += int64(uint31(f.payload()))
	default:
		c.inbox.widen(uint31(f.payload()))
	}
}

// unsent returns the part of the server's bytes that did not pass during the greeting.
func (o *opening) unsent(b []byte) []byte {
	b, o.ahead = b[o.ahead:], 0
	return b
}

// answer sends typeAccept between two of the server's frames. If f has to come first, it sends that too, and reports so.
// The answer follows the first SETTINGS, as all frames must, and precedes the acknowledgement of the client's.
func (c *Conn) answer(f frame) (sent bool) {
	o := &c.opening
	if !o.spoken || o.ahead > 0 {
		c.noteEarly(f)
		c.writer.out, sent = append(c.writer.out, o.unsent(f)...), true
	}
	c.writer.out, o.accepted = appendWord(c.writer.out, typeAccept, 0, version), true
	return sent
}

// awaitAnswer takes a frame from a server that has yet to answer.
func (c *Conn) awaitAnswer(f frame) {
	if f.kind() == typeAccept && c.opening.ahead == 0 {
		c.agree()
		return
	}
	c.noteEarly(f)
	c.inbox.put(c.opening.unsent(f))
	if f.kind() == typeSettings && f.has(flagAck) || f.stream() != 0 {
		c.opening.phase = passing
	}
}

// leftover returns what a splitter holds back, once bytes are passing through.
func (c *Conn) leftover(frames *splitter, from role) []byte {
	if from == server {
		return c.opening.unsent(frames.flush())
	}
	return frames.flush()
}

// giveUp ends the greeting. A client that has made its offer must still expect the answer.
func (o *opening) giveUp() {
	if o.phase == greeting {
		o.phase = passing
	}
}
