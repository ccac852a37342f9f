// Package metrics exports qclimb's flow sizes and counters to Prometheus.
//
// Register one [Collector] in each process, and make it the Observer of every Config.
// "qclimb thresholds --prometheus URL" then chooses thresholds for the whole fleet.
// docs/guide.md lists the metrics.
//
// The histogram qclimb_flow_size_bytes counts an outgoing flow once its size is known: when the
// next begins on its connection, or the stream ends. Its 106 bounds are fixed: four to each
// doubling from 64 bytes to 1 GiB, and then one to each doubling up to 512 GiB. Its label "started"
// is when the Collector was made, in Unix microseconds. A restarted process therefore begins new
// series, and the flows in a window are an exact difference of two samples.
//
// The histograms of times count a flow once it has also been acknowledged, which a peer with nothing to say
// delays by about a millisecond. They leave out flows that fail, and plain TCP.
//
// Each stream of a multiplexed connection counts as a connection. A packet that streams share is
// counted once, and one that comes after the last of them has ended may not be counted.
//
// To tell two services in one process apart, give each a Collector, and register it through
// [prometheus.WrapRegistererWith] with a label of your own.
package metrics

import (
	"strconv"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/qclimb/qclimb/conn"
	"github.com/qclimb/qclimb/internal/transport/inspect"
)

// Collector is a [prometheus.Collector] and a [conn.Observer]. It may serve many Configs,
// and its methods may be called from many goroutines.
type Collector struct {
	sizes     prometheus.Histogram
	times     *times
	conns     *tally[connStats]
	listeners *tally[conn.ListenerStats]
}

var (
	_ prometheus.Collector = (*Collector)(nil)
	_ conn.Observer        = (*Collector)(nil)
)

// NewCollector returns a Collector that has seen nothing.
func NewCollector() *Collector {
	return &Collector{
		sizes: prometheus.NewHistogram(prometheus.HistogramOpts{
			Name:    "qclimb_flow_size_bytes",
			Help:    "Sizes of the outgoing flows that have ended.",
			Buckets: sizeBounds(),
			// With a series for each life of a process, the flows in a window are an exact
			// difference. PromQL's increase extrapolates, and guesses at restarts, bucket by bucket.
			ConstLabels: prometheus.Labels{"started": strconv.FormatInt(time.Now().UnixMicro(), 10)},
		}),
		times:     newTimes(),
		conns:     newTally(connSeries()),
		listeners: newTally(listenerSeries()),
	}
}

// sizeBounds has four steps to each doubling up to 1 GiB, and one beyond. Buckets of different
// versions are summed across a fleet, so these must never change.
func sizeBounds() (bounds []float64) {
	for size := float64(64); size <= 512<<30; size *= 2 {
		bounds = append(bounds, size)
		if size < 1<<30 {
			bounds = append(bounds, 1.25*size, 1.5*size, 1.75*size)
		}
	}
	return bounds
}

// WatchListener adds a listener's counters to the collector's. Call stop once the listener has
// closed, to let it be freed: its counts stay in the totals.
func (c *Collector) WatchListener(l *conn.Listener) (stop func()) {
	c.listeners.add(l)
	return func() { c.listeners.remove(l, l.Stats()) }
}

// Opened implements [conn.Observer].
func (c *Collector) Opened(opened *conn.Conn) {
	c.conns.add(connSource{opened})
	inspect.Time(opened, c.times)
}

// FlowEnded implements [conn.Observer]. It takes no lock.
func (c *Collector) FlowEnded(size int64) { c.sizes.Observe(float64(size)) }

// Closed implements [conn.Observer].
func (c *Collector) Closed(closed *conn.Conn, final conn.Stats) {
	source := connSource{closed}
	c.conns.remove(source, source.with(final))
}

// Describe implements [prometheus.Collector].
func (c *Collector) Describe(out chan<- *prometheus.Desc) {
	c.sizes.Describe(out)
	c.times.describe(out)
	c.conns.describe(out)
	c.listeners.describe(out)
}

// Collect implements [prometheus.Collector]. It briefly locks each open connection in turn.
func (c *Collector) Collect(out chan<- prometheus.Metric) {
	c.sizes.Collect(out)
	c.times.collect(out)
	c.conns.collect(out)
	c.listeners.collect(out)
}
