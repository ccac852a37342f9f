package predict

import (
	"math"
	"time"

	"github.com/qclimb/qclimb/predict/internal/model"
)

const (
	// A connection's first flows also go into its peer's record, which the next connection
	// starts from. Later flows say little of how a connection opens, and so need no lock.
	openingFlows = 8

	// While a model is far from trust, a busy stream tries it on only one flow in so many.
	// The number is prime, so that every part of a short cycle gets its turn.
	trialEvery = 13
	busyGap    = 10 * time.Millisecond
)

// A Stream follows the flows of one connection, for one goroutine at a time.
// Its methods allocate nothing. Get one from [Predictor.Stream].
type Stream struct {
	predictor *Predictor
	peer      model.PeerID
	record
	rank         uint16 // of the peer, in the model
	lower, upper model.Code
	ended        uint8 // flows, up to openingFlows
	skipped      uint8 // flows since the last inference
	open         bool  // between Begin and End
	current      bool  // whether inference would give lower and upper again
	onTrial      bool  // whether lower and upper are the open flow's
}

// Begin returns inclusive bounds, in bytes, on the size of a flow that begins now, which is a
// monotonic time from any origin that the Predictor's streams share. Unless the bounds
// are trusted they are 0 and math.MaxInt64. A flow that was begun and not ended is forgotten.
func (s *Stream) Begin(now time.Duration) (lower, upper int64, trusted bool) {
	if s.ended == 0 {
		s.inherit()
	}
	busy := now-s.history.Latest() < busyGap
	s.history.Begin(now)
	s.open, s.onTrial = true, true
	switch {
	case s.current:
	case busy && s.guard.farFromTrust() && s.ended > 0 && s.skipped < trialEvery-1:
		s.skipped++
		s.onTrial = false
	default:
		s.lower, s.upper = s.predictor.model.Bounds(&s.history, s.rank)
		s.current, s.skipped = !s.predictor.usesTime, 0
	}
	if !s.guard.trusts() {
		return 0, math.MaxInt64, false
	}
	lower, upper = inBytes(s.lower, s.upper)
	return lower, upper, true
}

// End reports the final size of the flow that began last. It may come as late as
// just before the next Begin. A flow of no bytes is forgotten.
func (s *Stream) End(size int64) {
	if !s.open {
		return
	}
	s.open = false
	if size < 1 {
		return
	}
	code := model.CodeOf(size)
	if s.learn(&s.record, code) {
		s.current = false
	}
	if s.ended < openingFlows {
		s.ended++
		s.bequeath(code)
	}
}

// learn adds the flow that just ended to r, and reports whether r's recent sizes changed.
func (s *Stream) learn(r *record, size model.Code) (changed bool) {
	if s.onTrial {
		r.guard.judge(size, s.lower, s.upper, s.predictor.missCost)
	}
	return r.history.End(size)
}

func (s *Stream) inherit() {
	b := s.predictor.peers.bucket(s.peer)
	b.mu.Lock()
	defer b.mu.Unlock()
	s.record, s.current = *b.record(s.peer), false
}

func (s *Stream) bequeath(size model.Code) {
	b := s.predictor.peers.bucket(s.peer)
	b.mu.Lock()
	defer b.mu.Unlock()
	r := b.record(s.peer)
	r.history.Begin(s.history.Latest())
	s.learn(r, size)
}

// inBytes widens bounds to whole steps of the model's scale. No flow is under one byte.
func inBytes(lower, upper model.Code) (int64, int64) {
	hi := max(model.Greatest(upper), 1)
	return min(max(model.Least(lower), 1), hi), hi
}
