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
// Its methods allocate nothing, unless End starts a retraining or fills a frugal learner's window further.
// Get one from [Predictor.Stream].
type Stream struct {
	predictor *Predictor
	name      string
	peer      model.ID
	record
	hints   Hints // of the flow that began last
	claim   claim
	rank    uint16 // of the peer, in the model
	ended   uint8  // flows, up to openingFlows
	skipped uint8  // flows since the last inference
	open    bool   // between Begin and End
	current bool   // whether inference would give the same claim again
	onTrial bool   // whether the claim is the open flow's
	sampled bool   // whether the learner wants the open flow
}

// Begin returns inclusive bounds, in bytes, on the size of a flow that begins now, which is a
// monotonic time from any origin that the Predictor's streams share. Unless the bounds
// are trusted they are 0 and math.MaxInt64. They are the model's, but wider where a miss would do much
// harm, and the upper one must earn trust of its own. A flow that was begun and not ended is forgotten.
func (s *Stream) Begin(now time.Duration) (lower, upper int64, trusted bool) {
	return s.BeginWith(now, Hints{})
}

// BeginWith is Begin, for a flow of which more is known.
func (s *Stream) BeginWith(now time.Duration, hints Hints) (lower, upper int64, trusted bool) {
	e := s.predictor.edition.Load()
	if s.ended == 0 {
		s.inherit()
	}
	if s.adopt(e) || s.ended == 0 {
		s.rank, s.current = e.model.Rank(s.peer), false
	}
	if e.usesHints && hints != s.hints {
		s.current = false
	}
	l := s.predictor.learner
	s.hints, s.sampled = hints, l != nil && l.sampler.wants(now)
	busy := now-s.history.Latest() < busyGap
	s.history.Begin(now)
	s.open, s.onTrial = true, true
	switch {
	case s.current:
	case busy && s.guard.farFromTrust() && s.ended > 0 && s.skipped < trialEvery-1:
		s.skipped++
		s.onTrial = false
	default:
		s.claim = e.claim(s.infer(e))
		s.current, s.skipped = !e.usesTime, 0
	}
	if !s.guard.trusts() {
		return 0, math.MaxInt64, false
	}
	c := s.guard.temper(s.claim, &s.history)
	lower, upper = inBytes(c.lower, c.upper)
	if !s.guard.trustsUpper() {
		upper = math.MaxInt64
	}
	return lower, upper, true
}

func (s *Stream) infer(e *edition) model.Bounds {
	return e.model.Bounds(&s.history, model.Given{
		Peer: s.rank, Label: e.model.LabelRank(s.hints.Label),
		FirstWrite: model.CodeOf(s.hints.FirstWrite), Request: model.CodeOf(s.hints.Request),
	})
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
	p, code, known := s.predictor, model.CodeOf(size), s.history
	e := p.edition.Load()
	if changed := s.learn(&s.record, code, e); changed || e.usesHints && s.history.Asked() != known.Asked() {
		s.current = false
	}
	if s.ended < openingFlows {
		s.ended++
		s.bequeath(code, e)
	}
	if r := p.recording.Load(); r != nil {
		r.add(Flow{Time: known.Latest(), Peer: s.name, Size: size, Hints: s.hints})
	}
	if s.sampled {
		p.learner.add(model.Observation{History: known, Peer: s.peer, Hints: s.hints.scaled(), Size: code}, s.claim, s.onTrial)
	}
}

// learn adds the flow that just ended to r, and reports whether r's recent sizes changed.
func (s *Stream) learn(r *record, size model.Code, e *edition) (changed bool) {
	if s.onTrial {
		r.guard.judge(size, s.claim, &r.history, e)
	}
	return r.history.End(size, model.CodeOf(s.hints.Request))
}

func (s *Stream) inherit() {
	b := s.predictor.peers.bucket(s.peer)
	b.mu.Lock()
	defer b.mu.Unlock()
	r := b.record(s.peer)
	if l := s.predictor.learner; l != nil && r.edition == 0 {
		l.standing.vouch(&r.guard)
	}
	s.record = *r
}

func (s *Stream) bequeath(size model.Code, e *edition) {
	b := s.predictor.peers.bucket(s.peer)
	b.mu.Lock()
	defer b.mu.Unlock()
	r := b.record(s.peer)
	r.history.Begin(s.history.Latest())
	r.adopt(e)
	s.learn(r, size, e)
}

// inBytes widens bounds to whole steps of the model's scale. No flow is under one byte.
func inBytes(lower, upper model.Code) (int64, int64) {
	hi := max(model.Greatest(upper), 1)
	return min(max(model.Least(lower), 1), hi), hi
}
