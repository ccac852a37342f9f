package metrics

import (
	"math"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/qclimb/qclimb/internal/transport/inspect"
)

// sizeClasses are the values of the label "size", each with its largest flow. Queries name them, so they must never change.
var sizeClasses = [...]struct {
	name string
	most int64
}{{"0-10kB", 10e3}, {"10kB-100kB", 100e3}, {"100kB-1MB", 1e6}, {"1MB-10MB", 10e6}, {"10MB+", math.MaxInt64}}

// times is the histograms that each delivered flow adds to.
type times struct {
	rtt        prometheus.Histogram
	completion *prometheus.HistogramVec
	bySize     [len(sizeClasses)]prometheus.Observer
}

func newTimes() *times {
	const least = 10e-6 // seconds, and each bucket doubles: to 1.3 s and to 84 s
	t := &times{
		rtt: prometheus.NewHistogram(prometheus.HistogramOpts{
			Name: "qclimb_rtt_seconds", Help: "The connection's smoothed round trip, once for each outgoing flow that was delivered.",
			Buckets: prometheus.ExponentialBuckets(least, 2, 18),
		}),
		completion: prometheus.NewHistogramVec(prometheus.HistogramOpts{
			Name: "qclimb_flow_completion_seconds", Help: "Time from an outgoing flow's first Write until its last byte was acknowledged.",
			Buckets: prometheus.ExponentialBuckets(least, 2, 24),
		}, []string{"size"}),
	}
	for i, class := range sizeClasses {
		t.bySize[i] = t.completion.WithLabelValues(class.name)
	}
	return t
}

// Record implements inspect.Recorder. It takes no lock.
func (t *times) Record(f *inspect.Flow) {
	if f.State != inspect.Delivered {
		return
	}
	class := 0
	for f.Size > sizeClasses[class].most {
		class++
	}
	t.bySize[class].Observe(f.Took.Seconds())
	if f.RTT > 0 {
		t.rtt.Observe(f.RTT.Seconds())
	}
}

func (t *times) describe(out chan<- *prometheus.Desc) {
	t.rtt.Describe(out)
	t.completion.Describe(out)
}

func (t *times) collect(out chan<- prometheus.Metric) {
	t.rtt.Collect(out)
	t.completion.Collect(out)
}
