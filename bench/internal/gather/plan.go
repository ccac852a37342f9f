package gather

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/qclimb/qclimb/bench/internal/kswitch"
	"github.com/qclimb/qclimb/bench/internal/machine"
	"github.com/qclimb/qclimb/bench/internal/traffic"
)

const (
	maxWorkers, maxRounds, maxSeeds = 250, 1000, 100
	// leastRate is a Scheduler's.
	leastRate = 1e6
)

// Settings describe a run.
type Settings struct {
	Workers   []int          `json:"workers"` // a case for each
	Peers     []string       `json:"peers"`
	Rounds    int            `json:"rounds"` // in each trial
	Seeds     int            `json:"seeds"`
	FirstSeed uint64         `json:"first_seed"`
	Switch    kswitch.Config `json:"switch"`
}

// Check reports the first setting that is out of range.
func (s Settings) Check() error {
	switch {
	case len(s.Workers) == 0 || slices.Min(s.Workers) < 1 || slices.Max(s.Workers) > maxWorkers:
		return fmt.Errorf("there must be 1 to %d workers, not %v", maxWorkers, s.Workers)
	case s.Rounds < 1 || s.Rounds > maxRounds:
		return fmt.Errorf("there must be 1 to %d rounds, not %d", maxRounds, s.Rounds)
	case s.Seeds < 1 || s.Seeds > maxSeeds:
		return fmt.Errorf("there must be 1 to %d seeds, not %d", maxSeeds, s.Seeds)
	case s.Switch.Rate < leastRate:
		return fmt.Errorf("the rate must be at least 1 Mbit/s, not %g", s.Switch.Rate/1e6)
	case len(s.Peers) == 0:
		return errors.New("there is no peer to run")
	}
	for i, name := range s.Peers {
		if _, err := findPeer(name); err != nil {
			return err
		}
		if slices.Contains(s.Peers[:i], name) {
			return fmt.Errorf("the peer %s is named twice", name)
		}
	}
	return s.Switch.Check()
}

// Run takes the peers in turn within each case, and the cases in turn within each seed,
// so that a change in the machine falls on all alike. The settings must have passed Check.
func (s Settings) Run(ctx context.Context, progress io.Writer) (*Report, error) {
	report := &Report{Version: reportVersion, Machine: machine.Describe(), Settings: s}
	var span time.Duration
	for _, workers := range s.Workers {
		c := Case{Workers: workers, Every: period(workers, s.Switch.Rate)}
		report.Cases, span = append(report.Cases, c), span+c.Every*time.Duration(s.Rounds*s.Seeds*len(s.Peers))
	}
	total, done := s.Seeds*len(s.Workers)*len(s.Peers), 0
	_, _ = fmt.Fprintf(progress, "%d trials, with %v of traffic in all\n", total, span.Round(time.Second))
	for nth := range s.Seeds {
		seed := s.FirstSeed + uint64(nth)
		for i := range report.Cases {
			c := &report.Cases[i]
			r := draw(s.Rounds, c.Workers, s.Switch.Rate, seed)
			c.Optimum = append(c.Optimum, r.missedBy(traffic.MostOnTime, s.Switch.Rate))
			c.IdealPDQ = append(c.IdealPDQ, r.missedBy(onTimeByPDQ, s.Switch.Rate))
			for turn := range s.Peers {
				t := Trial{Peer: s.Peers[(turn+nth)%len(s.Peers)], Seed: seed} // a different peer goes first each time
				name := fmt.Sprintf("%d workers, seed %d, %s", c.Workers, seed, t.Peer)
				if err := t.run(ctx, s.Switch, r); err != nil {
					return nil, fmt.Errorf("%s: %w", name, err)
				}
				c.Trials, done = append(c.Trials, t), done+1
				_, _ = fmt.Fprintf(progress, "[%d/%d] %s: missed %d of %d\n", done, total, name, t.Missed, t.Replies)
			}
		}
	}
	report.judge()
	return report, nil
}
