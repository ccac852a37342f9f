package reorder

import "time"

// roundTrip is RFC 6298's estimator. Each lane has its own, so a slow one inflates no other's timers.
type roundTrip struct{ smoothed, variation time.Duration }

func (r *roundTrip) add(sample time.Duration) {
	sample = max(sample, 1)
	if r.smoothed == 0 {
		r.smoothed, r.variation = sample, sample/2
		return
	}
	r.variation += ((r.smoothed - sample).Abs() - r.variation) / 4
	r.smoothed += (sample - r.smoothed) / 8
}

// AddRTT takes in a round trip that was measured elsewhere, such as a handshake's.
func (s *Scoreboard) AddRTT(laneIndex int, sample time.Duration) {
	s.lane(laneIndex).rtt.add(sample)
	if s.leastRTT == 0 || sample < s.leastRTT {
		s.leastRTT = sample
	}
}

// RTT returns a lane's smoothed round trip and its variation.
// A lane that has not been measured borrows from the best lane that has.
func (s *Scoreboard) RTT(laneIndex int) (smoothed, variation time.Duration, known bool) {
	if l := s.lanes[laneIndex]; l != nil && l.rtt.smoothed > 0 {
		return l.rtt.smoothed, l.rtt.variation, true
	}
	for _, l := range &s.lanes {
		if l != nil && l.rtt.smoothed > 0 {
			return l.rtt.smoothed, l.rtt.variation, true
		}
	}
	return 0, 0, false
}
