package loopback

import (
	"fmt"
	"slices"

	"github.com/qclimb/qclimb/bench/internal/machine"
)

// Report is the outcome of a run. Its JSON form gains fields but keeps these while Version is 1.
type Report struct {
	Version         int                 `json:"version"`
	Machine         machine.Description `json:"machine"`
	Network         string              `json:"network"` // "namespace" or "host"
	Repeats         int                 `json:"repeats"`
	DurationSeconds float64             `json:"duration_s"`
	IdleSpanSeconds float64             `json:"idle_span_s"`
	Profiled        bool                `json:"profiled"`
	TLS             bool                `json:"tls,omitempty"`
	SocketLimit     int                 `json:"socket_limit_bytes,omitempty"`
	SpinSeconds     float64             `json:"spin_s,omitempty"`
	Measurements    []Comparison        `json:"measurements"`
}

// Comparison is one measurement of several peers.
type Comparison struct {
	Name      string   `json:"name"`
	Title     string   `json:"title"`
	Reference string   `json:"reference,omitempty"` // absent if that peer was not run
	Results   []Result `json:"results"`

	metrics []metric
}

// Result is one measurement of one peer. Its figures are from the rounds that did not fail.
type Result struct {
	Peer     string            `json:"peer"`
	Figures  map[string]Figure `json:"figures"`
	Failures []string          `json:"failures,omitempty"`
}

// Figure is one metric over the rounds.
type Figure struct {
	Spread
	// Ratio is to the reference peer's value in the same round, where that is above zero.
	Ratio *Spread `json:"ratio,omitempty"`
}

// Spread sums up a value from each round.
type Spread struct {
	Median float64   `json:"median"`
	Min    float64   `json:"min"`
	Max    float64   `json:"max"`
	Values []float64 `json:"values"`
}

// Failures counts the trials that gave no figures.
func (r *Report) Failures() (n int) {
	for _, c := range r.Measurements {
		for _, result := range c.Results {
			n += len(result.Failures)
		}
	}
	return n
}

func (p *Plan) report(described machine.Description, trials []trial) *Report {
	s := p.settings
	r := &Report{
		Version: 1, Machine: described, Network: "namespace", Repeats: s.Repeats,
		DurationSeconds: s.Duration.Seconds(), IdleSpanSeconds: s.IdleSpan.Seconds(), Profiled: s.ProfileDir != "",
		TLS: s.TLS, SocketLimit: s.SocketLimit, SpinSeconds: s.Spin.Seconds(),
	}
	if s.HostLoopback {
		r.Network = "host"
	}
	for _, c := range p.contests {
		rounds := map[string][]trial{}
		for _, t := range trials {
			if t.measurement == c.name {
				rounds[t.peer] = append(rounds[t.peer], t)
			}
		}
		comparison := Comparison{Name: c.name, Title: c.title, metrics: c.metrics}
		if slices.Contains(c.peers, c.reference) {
			comparison.Reference = c.reference
		}
		for _, name := range c.peers {
			comparison.Results = append(comparison.Results, summarise(c.metrics, rounds[name], rounds[c.reference]))
		}
		r.Measurements = append(r.Measurements, comparison)
	}
	return r
}

func summarise(metrics []metric, rounds, reference []trial) Result {
	result := Result{Peer: rounds[0].peer, Figures: map[string]Figure{}}
	for _, t := range rounds {
		if t.err != nil {
			result.Failures = append(result.Failures, fmt.Sprintf("round %d: %v", t.round+1, t.err))
		}
	}
	for _, m := range metrics {
		var values, ratios []float64
		for i, t := range rounds {
			if t.err != nil {
				continue
			}
			values = append(values, t.figures[m.key])
			if reference != nil && reference[i].peer != t.peer && reference[i].figures[m.key] > 0 {
				ratios = append(ratios, t.figures[m.key]/reference[i].figures[m.key])
			}
		}
		if len(values) > 0 {
			result.Figures[m.key] = Figure{*newSpread(values), newSpread(ratios)}
		}
	}
	return result
}

func newSpread(values []float64) *Spread {
	n := len(values)
	if n == 0 {
		return nil
	}
	sorted := slices.Sorted(slices.Values(values))
	return &Spread{Median: (sorted[(n-1)/2] + sorted[n/2]) / 2, Min: sorted[0], Max: sorted[n-1], Values: values}
}
