// Package flow cuts one connection's stream into flows, and gives each byte its level.
package flow

import (
	"math"
	"time"
	"unique"

	"github.com/qclimb/qclimb/internal/transport/containers/ring"
	"github.com/qclimb/qclimb/priority"
)

// maxQueued bounds the flows waiting behind a blocked one. Further ones join the last.
const maxQueued = 1024

// Rules are a policy in the form that connections share.
type Rules struct {
	priority.Policy
	Table *priority.Table
}

// NewRules checks a policy.
func NewRules(policy priority.Policy) (*Rules, error) {
	table, err := policy.Compile()
	if err != nil {
		return nil, err
	}
	return &Rules{table.Policy(), table}, nil
}

// Tagger follows what the application writes and what the connection sends. Its owner locks it.
type Tagger struct {
	rules     *Rules
	estimator Estimator // may be nil
	host      *Host     // likewise

	flows     ring.Queue[flow] // the front is being sent and the back is being written
	announced int64            // the application has written, or is writing, up to here
	sent      int64
	latest    flowStart
	label     unique.Handle[string] // is half a string's size; the zero value is none
	pending   bool                  // the estimator has yet to hear of latest
	levels    levels
	boundary

	// Begun and Predicted count flows: all of them, and those that the estimator steered.
	Begun, Predicted uint64
}

type flow struct {
	start, end int64
	size       priority.Bounds
	declared   declaration
	certain    int64 // the lower bound without the estimator
	boost      int32 // levels gained by aging
	fellBehind bool  // its writes have, at some time, failed to keep ahead
}

// declaration is what the application has said of a flow's size. Zero is nothing.
type declaration struct {
	bytes int64
	exact bool
}

// NewTagger returns the tagger for a new connection.
func NewTagger(rules *Rules, estimator Estimator, host *Host) Tagger {
	return Tagger{rules: rules, estimator: estimator, host: host, levels: anyLevel, boundary: boundary{ended: true}}
}

// Rules returns the policy in force.
func (t *Tagger) Rules() *Rules { return t.rules }

// SetRules changes it.
func (t *Tagger) SetRules(rules *Rules) { t.rules = rules }

// Announced returns the offset up to which Announce has been told.
func (t *Tagger) Announced() int64 { return t.announced }

// Announce says that the application is about to write n more bytes. They overlap bulk if
// more of its own are unacknowledged than a small flow has, or they seem to echo bulk of the peer's.
func (t *Tagger) Announce(now time.Duration, n int64, overlapsBulk bool) {
	t.Estimate()
	if t.isBoundary(now, n, overlapsBulk) {
		t.begin(now, n)
	}
	t.read = 0
	current := t.flows.Back()
	if left := current.declared.bytes - (current.end - current.start); current.declared.exact && n >= left {
		t.extend(left)
		t.ended = true
		n -= left
		if n == 0 {
			return
		}
		t.begin(now, n)
	}
	t.extend(n)
}

// extend takes all that has been written for the flow's least size, while that is at least twice what has been sent.
// So a message in pieces climbs as one Write does. A stream soon falls short of that, and its backlog is never taken for its end.
func (t *Tagger) extend(n int64) {
	f := t.flows.Back()
	t.announced += n
	f.end = t.announced
	if f.end-t.sent >= t.sent-f.start {
		t.confirm(f)
	} else {
		f.fellBehind = true
	}
}

// confirm makes a flow's bounds agree with what has been written of it.
func (t *Tagger) confirm(f *flow) {
	f.certain = max(f.certain, f.end-f.start)
	if t.rules.IgnoreWriteLength {
		return
	}
	f.size.Lower = max(f.size.Lower, f.certain)
	if f.size.Upper < f.size.Lower {
		f.size.Upper = 0
	}
}

// Retract takes back what was announced beyond offset, after a write was cut short.
func (t *Tagger) Retract(offset int64) {
	if offset >= t.announced {
		return
	}
	t.announced = offset
	for i := t.flows.Len() - 1; i >= 0 && t.flows.At(i).end > offset; i-- {
		f := t.flows.At(i)
		f.start, f.end = min(f.start, offset), offset
		if least := max(f.end-f.start, f.declared.bytes); least < f.certain {
			f.certain, f.size.Lower = least, min(f.size.Lower, least)
		}
	}
}

func (t *Tagger) begin(now time.Duration, firstWrite int64) {
	t.Estimate()
	f := flow{start: t.announced, end: t.announced, declared: t.next}
	t.next, t.ended, t.overlaps = declaration{}, false, 0
	if t.flows.Len() >= maxQueued {
		t.flows.Back().declared = declaration{}
		return
	}
	t.pending = true
	t.latest = flowStart{began: now, previous: t.lastSize(), firstWrite: firstWrite, request: t.read}
	t.Begun++
	f.certain, f.size.Lower = f.declared.bytes, f.declared.bytes
	if f.declared.exact {
		f.size.Upper = f.declared.bytes
	}
	for t.flows.Len() > 0 && t.flows.Front().end <= t.sent {
		t.flows.Pop()
	}
	t.flows.Push(f)
	if t.rules.IgnoreWriteLength {
		t.Estimate()
	}
}

func (t *Tagger) hasHostQueues() bool { return t.rules.HostQueues > 0 && t.host != nil }

// Level returns the levels of the next unsent byte, in the switch and in this host, and for
// how many bytes they hold. There must be such a byte.
func (t *Tagger) Level() (level, hostLevel int, holds int64) {
	for t.flows.Len() > 1 && t.flows.Front().end <= t.sent {
		t.flows.Pop()
	}
	f := t.flows.Front()
	level, holds = t.rules.Table.Level(t.sent-f.start, f.size)
	backlog := f.end - t.sent
	if !t.rules.IgnoreWriteLength {
		// While the writes keep ahead they will show a large flow soon enough, and a small one must not wait on a guess.
		// So a prediction only promotes, until they fall behind and its lower bound is all that there is to go by.
		known := priority.Bounds{Lower: f.certain}
		if f.certain < f.end-f.start {
			known.Lower = f.size.Lower
		}
		ceiling, ceilingHolds := t.rules.Table.Level(t.sent-f.start, known)
		level, holds = min(level, ceiling), min(holds, ceilingHolds)
		// Whatever the bounds say, it has its backlog left.
		floor, floorHolds := t.rules.Table.Level(0, priority.Bounds{Lower: backlog})
		level, holds = max(level, floor), min(holds, floorHolds)
	}
	hostLevel, hostQueues := level, t.rules.Queues
	if t.hasHostQueues() {
		if own, ownHolds, learnt := t.host.level(t.sent-f.start, t.rules.HostQueues); learnt {
			hostLevel, hostQueues, holds = own, t.rules.HostQueues, min(holds, ownHolds)
		}
	}
	return t.levels.clamp(level-int(f.boost), t.rules.Queues), t.levels.clamp(hostLevel-int(f.boost), hostQueues), min(holds, backlog, math.MaxInt32)
}

// Left returns how many bytes the flow that is being sent is known or predicted to have left.
// A prediction counts only once the writes have fallen behind, so that a small flow does not wait on a guess.
func (t *Tagger) Left() int64 {
	left, _ := t.Progress()
	return left
}

// Progress is Left, and also returns by how much that flow has outlasted its lower bound.
func (t *Tagger) Progress() (left, overrun int64) {
	for i := range t.flows.Len() {
		switch f := t.flows.At(i); {
		case f.end <= t.sent && i+1 < t.flows.Len():
		case t.rules.IgnoreWriteLength:
			return max(f.start+f.size.Lower-t.sent, 0), t.sent - f.start - f.size.Lower
		default:
			least := f.certain
			if f.fellBehind {
				least = f.size.Lower
			}
			return max(f.start+least, f.end, t.sent) - t.sent, t.sent - f.start - f.size.Lower
		}
	}
	return 0, 0
}

// AtStart reports whether the byte that Level has just spoken of is its flow's first.
func (t *Tagger) AtStart() bool { return t.flows.Front().start == t.sent }

// Sent says that everything below offset has been sent once.
func (t *Tagger) Sent(now time.Duration, offset int64) { t.sent, t.lastSent = offset, now }

// Age lifts the flow that is being sent by one level.
func (t *Tagger) Age() {
	if t.flows.Len() > 0 {
		t.flows.Front().boost++
	}
}

// Trim frees what an idle tagger does not need.
func (t *Tagger) Trim() {
	if t.flows.Len() == 1 {
		last := t.flows.Pop()
		t.flows.Trim()
		t.flows.Push(last)
	}
}
