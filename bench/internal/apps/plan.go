package apps

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/qclimb/qclimb/bench/internal/kswitch"
	"github.com/qclimb/qclimb/bench/internal/machine"
)

// The transports, by their names in package peer.
const subject, baseline = "qclimb", "cubic-ecn"

// Traffic is what the client asks for in each trial.
type Traffic struct {
	CallsPerSecond float64       `json:"calls_per_second"`
	ReplyBytes     int           `json:"reply_bytes"`
	Downloads      int           `json:"downloads"` // at once
	DownloadBytes  int           `json:"download_bytes"`
	WarmUp         time.Duration `json:"warm_up_ns"`
	Duration       time.Duration `json:"duration_ns"`
}

// Plan is a whole run.
type Plan struct {
	Traffic
	Switch   kswitch.Config
	Patterns []string
	TLS      []bool
	Seeds    int
}

// DefaultPlan runs every pattern, with and without TLS.
func DefaultPlan() Plan {
	p := Plan{
		Traffic: Traffic{
			CallsPerSecond: 1000, ReplyBytes: 1000, Downloads: 4, DownloadBytes: 2_000_000,
			WarmUp: 300 * time.Millisecond, Duration: 1500 * time.Millisecond,
		},
		Switch: kswitch.Default(), TLS: []bool{false, true}, Seeds: 3,
	}
	p.Switch.Hosts = 2
	for _, pattern := range Patterns() {
		p.Patterns = append(p.Patterns, pattern.Name)
	}
	return p
}

// Check reports the first setting that is out of range.
func (p Plan) Check() error {
	if len(p.Patterns) == 0 {
		return errors.New("there is no pattern to run")
	}
	for _, name := range p.Patterns {
		if _, err := findPattern(name); err != nil {
			return err
		}
	}
	return cmp.Or(
		within("calls a second", p.CallsPerSecond, 1, 100_000),
		within("a reply's bytes", p.ReplyBytes, 1, len(piece)),
		within("downloads at once", p.Downloads, 1, 100),
		within("a download's bytes", p.DownloadBytes, 1, 1e9),
		within("the duration", p.Duration, 10*time.Millisecond, time.Minute),
		within("seeds", p.Seeds, 1, 100),
		p.Switch.Check())
}

func within[T int | float64 | time.Duration](what string, value, low, high T) error {
	if value >= low && value <= high {
		return nil
	}
	return fmt.Errorf("%s must be from %v to %v, not %v", what, low, high, value)
}

// Run takes the transports in turn within each row, and the rows in turn within each seed, so that
// a change in the machine falls on all alike. With an error it returns the pairs of trials so far.
func (p Plan) Run(ctx context.Context, progress io.Writer) (*Report, error) {
	report := &Report{Version: reportVersion, Machine: machine.Describe(), Traffic: p.Traffic, Switch: p.Switch}
	for _, encrypt := range p.TLS {
		for _, name := range p.Patterns {
			report.Rows = append(report.Rows, Row{Pattern: name, TLS: encrypt})
		}
	}
	total := len(report.Rows) * p.Seeds
	_, _ = fmt.Fprintf(progress, "%d pairs of trials, with %v of traffic in all\n", total, time.Duration(2*total)*(p.WarmUp+p.Duration))
	for done := range total {
		row, seed := &report.Rows[done%len(report.Rows)], uint64(done/len(report.Rows)+1)
		trials, err := p.runPair(ctx, *row, seed)
		if err != nil {
			return report, err
		}
		ours, theirs := trials[subject], trials[baseline]
		row.QClimb, row.TCP = append(row.QClimb, ours), append(row.TCP, theirs)
		_, _ = fmt.Fprintf(progress, "[%d/%d] %s, seed %d: mean %.2f ms, against TCP's %.2f\n",
			done+1, total, row.label(), seed, ours.MeanMillis, theirs.MeanMillis)
	}
	return report, nil
}

func (p Plan) runPair(ctx context.Context, row Row, seed uint64) (map[string]Trial, error) {
	pattern, err := findPattern(row.Pattern)
	if err != nil {
		return nil, err
	}
	trials := map[string]Trial{}
	for turn := range uint64(2) {
		name := []string{baseline, subject}[(seed+turn)%2] // a different one goes first with each seed
		if trials[name], err = p.runTrial(ctx, job{Traffic: p.Traffic, Pattern: pattern, Peer: name, TLS: row.TLS, Seed: seed}); err != nil {
			return nil, fmt.Errorf("%s over %s: %w", row.label(), name, err)
		}
	}
	return trials, nil
}
