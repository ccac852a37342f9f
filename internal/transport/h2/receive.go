package h2

import (
	"encoding/binary"
	"time"
)

// receiver is what the adapter knows of the peer's.
type receiver struct {
	nextLevels levels
	requests   *transcoder // a server's, for their targets; nil once one has failed to decode
	serial     uint64      // of the latest diversion that the parent has announced
	substreams map[carrier]struct{}
	excess     int         // what trailers have added to the substreams' backlogs
	cutShort   bool        // a substream has failed after the parent ended
	overdue    *time.Timer // for substreams that the ended parent announced
}

// absorb takes bytes from the parent.
func (c *Conn) absorb(p []byte) error {
	frames := &c.reader.frames
	if c.opening.phase == greeting {
		p = c.absorbGreeting(p)
	}
	for len(p) > 0 && c.opening.phase == offered {
		f, rest, err := frames.next(p)
		p = rest
		if err != nil {
			c.opening.phase = passing
		} else if f != nil {
			c.awaitAnswer(f)
		}
	}
	switch c.opening.phase {
	case agreed:
		return frames.each(p, c.receive)
	case passing:
		c.inbox.put(c.leftover(frames, !c.role))
		c.inbox.put(p)
		c.notePassed(p)
	}
	return nil
}

func (c *Conn) absorbGreeting(p []byte) (rest []byte) {
	if c.role == client {
		c.inbox.put(p)
		c.watch(&c.reader.frames, p)
		return nil
	}
	pass, settings, rest := c.greet(&c.reader.frames, p)
	c.inbox.put(pass)
	if settings != nil {
		c.consider(settings)
	}
	return rest
}

// receive takes one frame from the peer's adapter.
func (c *Conn) receive(f frame) error {
	switch f.kind() {
	case typeData:
		return c.receiveData(f)
	case typeHeaders:
		return c.receiveHeaders(f)
	case typeReset:
		return c.receiveReset(f)
	case typeWindowUpdate:
		c.receiveWindowUpdate(f)
	case typeSettings:
		c.inbox.put(f)
		c.noteSettings(f)
	case typeGoAway:
		c.receiveGoAway(f)
	case typeAccept:
		return nonsense("a second agreement")
	case typeLevels:
		c.receiver.nextLevels = newLevels(f.payload()[0], f.payload()[1])
	case typeDivert:
		return c.receiveDivert(f)
	case typeAbandon:
		return c.receiveAbandon(f)
	case typeEcho:
		return c.receiveEcho(f)
	default:
		c.inbox.put(f)
	}
	return nil
}

func (c *Conn) receiveData(f frame) error {
	if s := c.sender.streams[f.stream()]; s != nil {
		s.heard.add(f)
		if s.body.enveloped && s.diversion.caughtUp() {
			s.body.run = 0
		}
	}
	return c.inbox.add(f)
}

func (c *Conn) receiveHeaders(f frame) error {
	target := c.receiver.readTarget(f)
	if c.role == server && f.stream() > c.sender.lastStream {
		if err := c.sender.openRequest(f.stream(), c.receiver.nextLevels, target); err != nil {
			return err
		}
		c.receiver.nextLevels = anyLevel
	}
	return c.inbox.add(f)
}

// receiveReset stops what this end sends on the stream. After CloseWrite no typeAbandon can be sent, so the diversion runs to its end.
func (c *Conn) receiveReset(f frame) error {
	delete(c.sender.streams, f.stream())
	if c.writer.err == nil && c.sender.diversions[f.stream()] != nil {
		c.abandon(f.stream())
		c.sendControl(typeAbandon, 0, f.stream(), nil)
	}
	return c.inbox.add(f)
}

// receiveAbandon drops what a stream has waiting. If its substream was lost, no stack has reset it, so both are told to.
func (c *Conn) receiveAbandon(f frame) error {
	c.changed.Broadcast()
	if !f.has(flagLost) {
		c.inbox.abandon(f.stream())
		return nil
	}
	if b := c.inbox.backlogs[f.stream()]; b != nil {
		c.inbox.remove(b) // and with it a reset that may claim no error
	}
	reset := resetForLoss(f.stream())
	c.sendControl(typeReset, 0, f.stream(), reset.payload())
	return c.receiveReset(reset)
}

func resetForLoss(stream uint32) frame { return appendWord(nil, typeReset, stream, codeInternal) }

// receiveGoAway passes a graceful one on at once: it leaves open streams to finish, and the sooner it stops new ones
// the better. One with an error may end them all, so it waits for the data that was sent before it.
func (c *Conn) receiveGoAway(f frame) {
	if binary.BigEndian.Uint32(f.payload()[4:]) == codeNoError {
		c.inbox.put(f)
	} else {
		c.inbox.putLast(f)
	}
}

func (c *Conn) receiveDivert(f frame) error {
	c.receiver.serial++
	if serial := binary.BigEndian.Uint64(f.payload()); serial != c.receiver.serial {
		return nonsense("diversion %d where %d was due", serial, c.receiver.serial)
	}
	c.changed.Broadcast()
	return c.inbox.divert(f.stream(), c.receiver.serial)
}

func (c *Conn) receiveEcho(f frame) error {
	if !c.opening.accepted {
		return nonsense("an echo that is out of place")
	}
	c.sendControl(typePing, flagAck, 0, f.payload())
	return nil
}
