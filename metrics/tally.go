package metrics

import (
	"maps"
	"slices"
	"sync"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/qclimb/qclimb/conn"
)

type stats interface {
	connStats | conn.ListenerStats
}

// connStats adds what conn.Stats does not say.
type connStats struct {
	conn.Stats
	tls bool
}

// connSource reads those.
type connSource struct{ conn *conn.Conn }

func (c connSource) Stats() connStats { return c.with(c.conn.Stats()) }

func (c connSource) with(s conn.Stats) connStats {
	return connStats{s, c.conn.ConnectionState() != nil}
}

// A source is a connection or a listener.
type source[S stats] interface{ Stats() S }

// A tally sums series over sources. A counter keeps what a source that has left gave it;
// a gauge does not.
type tally[S stats] struct {
	series []series[S]

	mu      sync.Mutex             // taken under a connection's lock, so never held across Stats
	counted map[source[S]][]uint64 // each source's share of totals; nil until it is first read
	totals  []uint64
}

func newTally[S stats](series []series[S]) *tally[S] {
	return &tally[S]{series: series, counted: map[source[S]][]uint64{}, totals: make([]uint64, len(series))}
}

func (t *tally[S]) add(s source[S]) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if _, present := t.counted[s]; !present {
		t.counted[s] = nil
	}
}

func (t *tally[S]) remove(s source[S], final S) {
	t.mu.Lock()
	defer t.mu.Unlock()
	share := t.count(s, &final)
	for i := range share {
		if t.series[i].kind == prometheus.GaugeValue {
			t.totals[i] -= share[i]
		}
	}
	delete(t.counted, s)
}

// count brings a source's share up to date and returns it, or nil if the source has left.
func (t *tally[S]) count(s source[S], reading *S) []uint64 {
	share, present := t.counted[s]
	if !present {
		return nil
	}
	if share == nil {
		share = make([]uint64, len(t.series))
		t.counted[s] = share
	}
	for i, series := range t.series {
		value := series.read(reading)
		if series.kind == prometheus.CounterValue {
			value = max(value, share[i]) // another scrape may have brought a later reading
		}
		t.totals[i] += value - share[i]
		share[i] = value
	}
	return share
}

func (t *tally[S]) describe(out chan<- *prometheus.Desc) {
	for _, series := range t.series {
		out <- series.desc
	}
}

func (t *tally[S]) collect(out chan<- prometheus.Metric) {
	t.mu.Lock()
	sources := slices.Collect(maps.Keys(t.counted))
	t.mu.Unlock()

	var reading S
	for _, s := range sources {
		reading = s.Stats()
		t.mu.Lock()
		t.count(s, &reading)
		t.mu.Unlock()
	}

	t.mu.Lock()
	totals := slices.Clone(t.totals)
	t.mu.Unlock()
	for i, series := range t.series {
		out <- prometheus.MustNewConstMetric(series.desc, series.kind, float64(totals[i])/series.per, series.labels...)
	}
}
