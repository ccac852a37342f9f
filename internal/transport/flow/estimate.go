package flow

import (
	"time"
	"unique"

	"github.com/qclimb/qclimb/predict"
)

// Estimator predicts the sizes of a connection's flows, one after another.
type Estimator interface {
	BeginWith(now time.Duration, hints predict.Hints) (lower, upper int64, trusted bool)
	End(size int64)
}

// SetEstimator has the sizes of flows predicted. Call it before the first begins.
func (t *Tagger) SetEstimator(e Estimator) { t.estimator = e }

// SetLabel names the kind of the flows that begin from now on, for the estimator.
func (t *Tagger) SetLabel(label string) {
	t.Estimate()
	if label != t.Label() {
		t.label = unique.Make(label)
	}
}

// A flowStart is what the estimator has yet to be told of the latest flow.
type flowStart struct {
	began               time.Duration
	previous            int64 // the size of the flow before, or noFlow
	firstWrite, request int64
}

const noFlow = -1

// Estimate joins the estimator's bounds to what is certain of the latest flow, which overrules them.
// They cannot change the levels of its first write, so a driver calls this once that has been sent,
// so that prediction does not delay it. Otherwise the next write does.
func (t *Tagger) Estimate() {
	if !t.pending {
		return
	}
	t.pending = false
	t.learn(t.latest.previous)
	if t.estimator == nil {
		return
	}
	lower, upper, trusted := t.estimator.BeginWith(t.latest.began, predict.Hints{FirstWrite: t.latest.firstWrite, Request: t.latest.request, Label: t.Label()})
	if f := t.flows.Back(); trusted && !t.rules.IgnorePredictions && !f.declared.exact {
		t.Predicted++
		f.size.Lower = max(f.size.Lower, lower)
		if upper >= f.size.Lower {
			f.size.Upper = upper
		}
	}
}

// Finish says that writing is over, so the size of the last flow is known. Call it once.
func (t *Tagger) Finish() {
	t.Estimate()
	if t.flows.Len() > 0 {
		t.confirm(t.flows.Back())
	}
	t.learn(t.lastSize())
}

func (t *Tagger) lastSize() int64 {
	if t.flows.Len() == 0 {
		return noFlow
	}
	return t.flows.Back().end - t.flows.Back().start
}

func (t *Tagger) learn(size int64) {
	if t.estimator != nil && size != noFlow {
		t.estimator.End(size)
	}
	if t.hasHostQueues() && size > 0 {
		t.host.observe(size)
	}
}
