package priority

import (
	"math"
	"slices"
)

// Bounds are what is believed of a flow's size, in bytes. Zero means unknown.
type Bounds struct{ Lower, Upper int64 }

// Table is a checked [Policy], ready to tag packets. It never changes.
type Table struct{ policy Policy }

// Policy returns the table's policy, with its defaults filled in.
func (t *Table) Policy() Policy {
	p := t.policy
	p.Thresholds, p.DSCP = slices.Clone(p.Thresholds), slices.Clone(p.DSCP)
	return p
}

// DSCP returns the code point of a level. Levels past the last count as the last.
func (t *Table) DSCP(level int) uint8 { return t.policy.DSCP[min(level, t.policy.Queues-1)] }

// Level is Algorithm 1. It returns the level of the next packet of a flow that has sent
// so many bytes, and for how many bytes from there that level is sure to hold.
// With no bounds it is PIAS.
func (t *Table) Level(sent int64, size Bounds) (level int, holds int64) {
	slack := max(t.policy.Slack, 0)
	switch {
	case sent < size.Lower: // climb, by what remains
		level = t.band(size.Lower - sent)
		return level, size.Lower - sent - t.floor(level)
	case size.Lower > 0 && sent-size.Lower < slack: // delay the demotion
		return 0, slack - (sent - size.Lower)
	case size.Upper == 0 || sent < size.Upper: // descend, by what was sent
		level = t.band(sent + 1)
		if size.Upper == 0 {
			return level, t.ceiling(level) - sent
		}
		return level, min(t.ceiling(level), size.Upper) - sent
	default: // past every estimate
		return t.policy.Queues - 1, math.MaxInt64 - sent
	}
}

// band is the paper's get_priority: the level whose range holds a count of bytes.
func (t *Table) band(bytes int64) int {
	for level, threshold := range t.policy.Thresholds {
		if bytes <= threshold {
			return level
		}
	}
	return len(t.policy.Thresholds)
}

func (t *Table) floor(level int) int64 {
	if level == 0 {
		return 0
	}
	return t.policy.Thresholds[level-1]
}

func (t *Table) ceiling(level int) int64 {
	if level == len(t.policy.Thresholds) {
		return math.MaxInt64
	}
	return t.policy.Thresholds[level]
}
