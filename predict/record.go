package predict

import (
	"errors"
	"fmt"
	"io"
	"sync"
	"time"
)

const (
	maxPending = 1 << 16 // flows that wait for the writer
	flushEvery = 100 * time.Millisecond
)

// A Recording writes a Predictor's flows as a trace. Start one with [Predictor.Record].
type Recording struct {
	predictor *Predictor
	hurry     chan struct{} // asks for a flush before the next tick
	done      chan struct{}
	err       error // set before done is closed

	mu       sync.Mutex
	pending  []Flow
	overflow int64 // flows that found pending full
	stopped  bool
}

// Record writes each flow that ends from now on to w, with its [Hints], as a CSV file for
// "qclimb train", until [Recording.Stop]. A Predictor makes one recording at a time.
//
// A flow ends when its connection begins the next or closes. A goroutine does the writing, so no
// connection waits for w. Flows are left out while 65,536 are waiting, after w fails, and once the
// trace is as large as the command can read. Stop reports them all.
//
// Rows are written every 100 ms, or sooner under load, and a recording holds about 8 MB. A size over
// 512 GiB is written as 512 GiB. The peer is the address and port that was dialled, or an accepted
// client's address; a name that is not plain ASCII, or could be a spreadsheet's formula, becomes
// "peer-" and its hash. Such a label, or one that could be a number, becomes "label-" and its hash, which
// a model takes for the label itself. A trace does not tell one peer's connections apart, so training sees
// their flows as one sequence.
//
// Connections whose policy has one queue or ignores predictions use no Predictor unless their Config
// names one, so [Default] does not record them.
func (p *Predictor) Record(w io.Writer) (*Recording, error) {
	r := &Recording{
		predictor: p, pending: make([]Flow, 0, maxPending),
		hurry: make(chan struct{}, 1), done: make(chan struct{}),
	}
	if !p.recording.CompareAndSwap(nil, r) {
		return nil, errors.New("predict: already recording; stop that recording first")
	}
	go r.run(newTraceWriter(w))
	return r, nil
}

// Stop ends the recording, and waits until its flows are written. It does not close the writer.
// If any flow was left out, the error says how many and why. Further calls return the same.
func (r *Recording) Stop() error {
	r.predictor.recording.CompareAndSwap(r, nil)
	r.mu.Lock()
	r.stopped = true
	r.mu.Unlock()
	r.flushSoon()
	<-r.done
	return r.err
}

func (r *Recording) add(f Flow) {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch {
	case r.stopped:
	case len(r.pending) == maxPending:
		r.overflow++
	default:
		r.pending = append(r.pending, f)
		if len(r.pending) == maxPending/8 {
			r.flushSoon()
		}
	}
}

func (r *Recording) flushSoon() {
	select {
	case r.hurry <- struct{}{}:
	default:
	}
}

func (r *Recording) run(w *traceWriter) {
	defer close(r.done)
	ticker := time.NewTicker(flushEvery)
	defer ticker.Stop()
	batch := make([]Flow, 0, maxPending)
	for stopped := false; !stopped; {
		select {
		case <-ticker.C:
		case <-r.hurry:
		}
		r.mu.Lock()
		batch, r.pending, stopped = r.pending, batch[:0], r.stopped
		r.mu.Unlock()
		w.write(batch)
	}
	if w.err != nil {
		r.err = fmt.Errorf("predict: the trace lacks its last %d flows: %w", w.unwritten, w.err)
	}
	if r.overflow > 0 {
		r.err = errors.Join(r.err, fmt.Errorf("predict: the trace lacks %d flows that came faster than they could be written", r.overflow))
	}
	r.pending = nil
}
