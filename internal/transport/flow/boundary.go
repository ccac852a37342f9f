package flow

import (
	"time"

	"github.com/qclimb/qclimb/internal/transport/wire"
)

// maxDeclared is beyond any real flow, and can be added to an offset.
const maxDeclared = wire.MaxOffset >> 8

// A turn is a write that follows a read. It begins a flow, unless it overlaps bulk in either direction: that is how an
// echo loop or a multiplexed download takes turns. Such a stream stays one flow until it pauses, or looks like calls again.
const (
	// So many turns that overlap make a stream. One may be a stray message, such as a TLS ticket.
	streamingTurns = 2
	// Calls write at most answerRatio times what they read, and a few packets. A download reads only its window's updates.
	answerRatio, fewPackets = 64, 16 << 10
)

// boundary decides where one flow ends and the next begins.
type boundary struct {
	next     declaration
	lastSent time.Duration
	read     int64 // bytes, since the last write
	turnAt   int64 // the offset of the latest turn
	ended    bool  // the next write begins a flow
	overlaps uint8 // turns within the latest flow, up to streamingTurns
}

// Declare makes the next write begin a flow of so many bytes: exactly, or at least.
func (t *Tagger) Declare(bytes int64, exact bool) {
	t.next, t.ended = declaration{min(bytes, maxDeclared), exact && bytes > 0}, true
}

// Read says that the application has read so many bytes from the connection.
func (t *Tagger) Read(bytes int) { t.read += int64(bytes) }

// Streaming reports whether the application reads and writes without waiting for answers.
func (t *Tagger) Streaming() bool { return t.overlaps == streamingTurns }

func (t *Tagger) isBoundary(now time.Duration, n int64, overlapsBulk bool) bool {
	turn, balanced := t.read > 0, t.announced+n-t.turnAt <= answerRatio*t.read+fewPackets
	if turn {
		t.turnAt = t.announced
	}
	if t.ended {
		return true
	}
	switch current, drained := t.flows.Back(), t.sent >= t.announced; {
	case current.end-current.start < current.declared.bytes:
		return false
	case drained && now-t.lastSent >= t.rules.IdleGap:
		return true
	case turn && overlapsBulk:
		t.overlaps = min(t.overlaps+1, streamingTurns)
		return false
	default:
		return turn && drained && (balanced || !t.Streaming())
	}
}
