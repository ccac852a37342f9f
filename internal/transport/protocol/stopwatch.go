package protocol

import (
	"time"

	"github.com/qclimb/qclimb/internal/transport/containers/ring"
	"github.com/qclimb/qclimb/internal/transport/protocol/stream"
)

// maxTimed bounds a stream's unacknowledged flows that are timed apart. Further ones join the last.
const maxTimed = 256

// Stopwatch times a stream's outgoing flows, each from its first write until its last byte is acknowledged.
// It is no part of the stream, so only those that someone watches pay for it. Its zero value is ready.
type Stopwatch struct {
	flows     ring.Queue[lap]
	begun     uint64 // the tagger's count, as last seen
	announced int64  // likewise
}

type lap struct {
	start, end      int64
	beganAt, doneAt time.Duration // the second is Never while bytes are unacknowledged
	label           string
	before          stream.Waited
}

// Timing is one flow's.
type Timing struct {
	Size              int64
	BeganAt, EndedAt  time.Duration
	Label             string
	Waited            stream.Waited
	Delivered, Failed bool // it is still being sent if neither is set
}

// Follow must come after each write, and after each change that the stream's driver is told of. Call Take next.
func (w *Stopwatch) Follow(now time.Duration, s Stream) {
	flows, at := &s.own.Flows, s.own.Send.Offsets()
	if fresh := flows.Begun - w.begun; fresh > 0 {
		start := flows.Latest()
		if fresh > 1 && w.announced >= at.Sent { // one write has passed the end of a declared flow
			w.begin(now, s, w.announced)
		}
		if start >= at.Sent { // otherwise it began before the watch did
			w.begin(now, s, start)
		}
	}
	w.begun, w.announced = flows.Begun, flows.Announced()
	if w.flows.Len() == 0 {
		return
	}
	last := w.flows.Back()
	last.endAt(w.announced)
	if last.doneAt == Never && at.BytesAcked() >= last.end {
		last.doneAt = now
	}
}

func (l *lap) endAt(offset int64) {
	if offset > l.end {
		l.doneAt = Never
	}
	l.end = offset
}

func (w *Stopwatch) begin(now time.Duration, s Stream, start int64) {
	if w.flows.Len() >= maxTimed {
		return
	}
	if w.flows.Len() > 0 {
		w.flows.Back().endAt(start)
	}
	w.flows.Push(lap{start: start, end: start, beganAt: now, doneAt: Never, label: s.own.Flows.Label(), before: s.Waited(now)})
}

// Oldest returns the first flow that has not been taken, as it stands.
func (w *Stopwatch) Oldest(now time.Duration, s Stream) (t Timing, found bool) {
	if w.flows.Len() == 0 {
		return t, false
	}
	l := w.flows.Front()
	t = Timing{Size: min(l.end, w.announced) - l.start, BeganAt: l.beganAt, EndedAt: min(l.doneAt, now), Label: l.label}
	t.Waited, t.Delivered = s.Waited(now).Less(l.before), w.delivered(s)
	t.Failed = !t.Delivered && s.stopped()
	return t, true
}

func (w *Stopwatch) delivered(s Stream) bool {
	return s.own.Send.Offsets().BytesAcked() >= min(w.flows.Front().end, w.announced)
}

func (s Stream) stopped() bool { return s.Ended() || s.own.Send.Stopped() != nil }

// Take removes and returns the oldest flow, if it is over. The latest is not while a write could still add to it.
func (w *Stopwatch) Take(now time.Duration, s Stream) (t Timing, found bool) {
	for w.flows.Len() > 0 {
		whole := w.flows.Len() > 1 || s.own.Send.Err() != nil
		if over := whole && w.delivered(s) || s.stopped(); !over {
			break
		}
		t, _ = w.Oldest(now, s)
		w.flows.Pop()
		if t.Size > 0 {
			return t, true
		}
	}
	return Timing{}, false
}
