package capture

import (
	"slices"
	"time"
)

// maxGaps bounds what one stream remembers. Past it, the oldest gap is judged early.
const maxGaps = 256

// A gap is bytes that offsets prove were sent, and that no packet has shown.
// It may yet be filled, if the network lost or delayed them, so it is judged when its flow ends.
type gap struct {
	start, end int64
	sureFrom   int64         // any bytes before this may have been in a train whose headers were hidden
	blind      bool          // flows may have ended and begun within it
	resumedAt  time.Duration // when the bytes that follow it were seen, or 0
}

// noteGap takes the word of a packet that the stream has reached offset.
// afterTurn says that any unseen bytes before that were sent after the other end had spoken.
func (s *stream) noteGap(at time.Duration, offset int64, afterTurn bool) {
	start, n := s.latest.end+s.latest.likely, len(s.gaps)
	goesOn := n > 0 && s.gaps[n-1].end > s.latest.end
	if offset <= s.latest.end+s.latest.most || goesOn && offset <= s.gaps[n-1].end {
		return
	}
	// Where both directions are unseen at once, so are their turns.
	r := s.reverse
	both := r.gapAt > 0 && r.gapAt >= s.latest.at
	if both && len(r.gaps) > 0 {
		r.gaps[len(r.gaps)-1].blind = true
	}
	blind := both || afterTurn || at-s.latest.at >= s.longestPause()
	s.gapAt = at
	if goesOn {
		last := &s.gaps[n-1]
		if last.blind || !blind {
			last.end = offset
			return
		}
		start = last.end
	}
	s.gaps = append(s.gaps, gap{start: start, end: offset, sureFrom: s.latest.end + s.latest.most, blind: blind})
}

// longestPause is how long the present flow may show nothing and still be believed to go on.
func (s *stream) longestPause() time.Duration {
	if s.latest.backlog >= pressed {
		return stall + s.lag + s.reverse.lag
	}
	return idleGap + s.lag + s.reverse.lag
}

// fillGaps takes g's bytes out of the gaps.
func (s *stream) fillGaps(g segment) {
	end := g.end + g.most
	for i := len(s.gaps) - 1; i >= 0 && s.gaps[i].end >= g.start; i-- {
		old := s.gaps[i]
		if old.start >= end {
			continue
		}
		before, after := old, old
		before.end, before.resumedAt, after.start = g.start, g.at, end
		if old.end == g.start && old.resumedAt > 0 {
			before = old
		}
		left := slices.DeleteFunc([]gap{before, after}, func(h gap) bool { return h.end <= max(h.start, h.sureFrom) })
		s.gaps = slices.Replace(s.gaps, i, i+1, left...)
	}
	for len(s.gaps) > maxGaps {
		s.settleGaps(s.gaps[0].end, false)
	}
}

// settleGaps judges those before end. While the stream goes on, one that awaits its acknowledgement may be repaired yet.
func (s *stream) settleGaps(end int64, final bool) {
	for len(s.gaps) > 0 && s.gaps[0].start < end {
		if h := s.gaps[0]; final || !s.hasAcks || s.acked > h.start {
			s.settleGap(end)
		} else {
			s.dropGap(end)
		}
	}
}

// settleGap takes the first gap, as far as end, for missed. If it is blind, the present flow stops at it and another follows it.
func (s *stream) settleGap(end int64) {
	h := s.dropGap(end)
	s.conn.missed += h.end - h.start
	if h.blind {
		s.conn.leftOut += h.end - h.start
		s.emit(h.start)
		s.start, s.startedAt, s.firstWrite, s.request = h.end, max(h.resumedAt, s.startedAt), 0, 0
	}
}

// dropGap removes and returns the first gap, as far as end.
func (s *stream) dropGap(end int64) gap {
	h := s.gaps[0]
	if h.end > end {
		h.end, s.gaps[0].start = end, end
	} else {
		s.gaps = s.gaps[1:]
	}
	return h
}

// latestSize is that of the present flow, or of its part after the last blind gap.
func (s *stream) latestSize() int64 {
	start := s.start
	for _, h := range s.gaps {
		if h.blind {
			start = h.end
		}
	}
	return max(s.furthest()-start, 0)
}
