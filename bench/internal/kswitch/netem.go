package kswitch

import (
	"errors"
	"fmt"
	"time"
)

// maxDelay keeps a delay within the 32 bits that netem takes, and a run within its patience.
const maxDelay = time.Second

// Netem is strict priority by the prio qdisc and marking by RED, ahead of a wire that netem impairs.
// RED marks by the whole port's backlog, but each queue has a buffer to itself.
type Netem struct {
	// Observe, unless nil, is told the qdiscs' counters whenever a port's meter is read.
	Observe func(Port, QdiscCounters)
}

// Name implements [Discipline].
func (Netem) Name() string { return "netem" }

// QdiscCounters are the kernel's totals for one [Netem] port, in packets.
type QdiscCounters struct {
	Bands     [len(DSCP)]uint64 `json:"bands"`     // sent from each queue, best first
	Marked    uint64            `json:"marked"`    // by RED
	Overflows uint64            `json:"overflows"` // dropped by a full queue
	Lost      uint64            `json:"lost"`      // dropped by netem
}

// Check reports the first setting that is out of range, or that netem would ignore.
func (i Impairment) Check() error {
	switch {
	case i.Delay < 0 || i.Delay > maxDelay || i.Delay%time.Microsecond != 0:
		return fmt.Errorf("the delay must be whole microseconds from 0 to %v, not %v", maxDelay, i.Delay)
	case i.Jitter < 0 || i.Jitter > i.Delay || i.Jitter%time.Microsecond != 0:
		return fmt.Errorf("the jitter must be whole microseconds from 0 to the delay of %v, not %v", i.Delay, i.Jitter)
	case !(i.Loss >= 0 && i.Loss < 1):
		return fmt.Errorf("the loss must be at least 0 and under 100%%, not %g%%", 100*i.Loss)
	case !(i.Reorder >= 0 && i.Reorder < 1):
		return fmt.Errorf("the reordering must be at least 0 and under 100%%, not %g%%", 100*i.Reorder)
	case i.Reorder > 0 && i.Delay == 0:
		return errors.New("reordering needs a delay, since netem reorders by letting a packet skip it")
	}
	return nil
}
