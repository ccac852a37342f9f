package soak

import (
	"errors"
	"fmt"
	"runtime"
	"runtime/pprof"
	"strings"
	"time"

	"github.com/qclimb/qclimb/bench/internal/machine"
	"github.com/qclimb/qclimb/bench/internal/worker"
	"github.com/qclimb/qclimb/internal/tool/cputime"
)

const (
	// settleWithin outlasts the peer timeout, which ends a connection whose reset was lost, and the two minutes of a background close.
	settleWithin = 150 * time.Second
	statusEvery  = time.Second
)

// slack is what an end may gain for good: what a process makes once, and the IDs of connections lately ended.
// A leak grows with the connections, of which a soak has thousands.
var slack = holdings{Goroutines: 4, Descriptors: 4, Heap: 2 << 20}

// holdings are what can leak.
type holdings struct {
	Goroutines, Descriptors int
	Heap                    int64
}

func (h holdings) String() string {
	return fmt.Sprintf("%d goroutines, %d descriptors, heap %.1f MiB", h.Goroutines, h.Descriptors, float64(h.Heap)/(1<<20))
}

func held() (holdings, error) {
	var memory runtime.MemStats
	runtime.ReadMemStats(&memory)
	descriptors, err := machine.Self().Descriptors()
	return holdings{runtime.NumGoroutine(), descriptors, int64(memory.HeapAlloc)}, err
}

// heldForGood leaves out garbage.
func heldForGood() (holdings, error) {
	machine.CollectGarbage()
	return held()
}

// settle waits for this process to hold no more than it did before.
func settle(before holdings, within time.Duration) error {
	for deadline := time.Now().Add(within); ; time.Sleep(250 * time.Millisecond) {
		now, err := heldForGood()
		if err != nil {
			return err
		}
		if now.Goroutines <= before.Goroutines+slack.Goroutines && now.Descriptors <= before.Descriptors+slack.Descriptors && now.Heap <= before.Heap+slack.Heap {
			return nil
		}
		if time.Now().After(deadline) {
			return fmt.Errorf("a leak: it began with %v, and ends with %v\n%s", before, now, stacks())
		}
	}
}

func stacks() string {
	var text strings.Builder
	_ = pprof.Lookup("goroutine").WriteTo(&text, 1) // a strings.Builder takes everything
	return text.String()
}

// status is an end's message to its parent.
type status struct {
	Held         holdings
	PeakResident int64
	CPU          time.Duration
	Settled      bool // it has leaked nothing, and this is its last message

	Calls, Bytes int64 // the client's
	Endings      endingCounts
	PeakBuffered int64 // the server's
}

func (s status) String() string {
	return fmt.Sprintf("%v, peak RSS %d MiB", s.Held, s.PeakResident>>20)
}

// report tells the parent of this end until done, and once more when it has settled.
func report(parent worker.Parent, before holdings, done <-chan struct{}, own func() status) error {
	say := func(settled bool) error {
		s := own()
		var heldErr, peakErr error
		s.Held, heldErr = held()
		s.PeakResident, peakErr = machine.Self().PeakResident()
		s.CPU, s.Settled = cputime.Used(), settled
		return errors.Join(heldErr, peakErr, parent.Say(s))
	}
	for {
		select {
		case <-time.After(statusEvery):
			if err := say(false); err != nil {
				return err
			}
		case <-done:
			if err := settle(before, settleWithin); err != nil {
				return err
			}
			return say(true)
		}
	}
}
