package gather

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/qclimb/qclimb/bench/internal/completion"
	"github.com/qclimb/qclimb/bench/internal/machine"
)

const reportVersion = 1

// The target: where the baseline misses about 30% of deadlines, the subject misses at most a third as many.
const (
	baselineMisses, about = 30.0, 5.0
	bound                 = 1.0 / 3
)

// Report is the outcome of a run.
type Report struct {
	Version  int                 `json:"version"`
	Machine  machine.Description `json:"machine"`
	Settings Settings            `json:"settings"`
	Cases    []Case              `json:"cases"`
	Verdict  *Verdict            `json:"target"` // nil unless both peers ran at the target's load
}

// Case is the trials with one number of workers. Optimum and IdealPDQ are computed, for each seed.
type Case struct {
	Workers  int           `json:"workers"`
	Every    time.Duration `json:"round_every_ns"`
	Optimum  []float64     `json:"optimum_missed_percent"`
	IdealPDQ []float64     `json:"ideal_pdq_missed_percent"`
	Trials   []Trial       `json:"trials"`
}

// Verdict bounds the median, over the seeds, of the subject's misses divided by the baseline's.
type Verdict struct {
	Workers int               `json:"workers"`
	Figure  completion.Spread `json:"figure"`
	Bound   float64           `json:"bound"`
	Met     bool              `json:"met"`
}

// figures returns one of a peer's figures, for each seed.
func (c Case) figures(peer string, figure func(Trial) float64) (values []float64) {
	for _, t := range c.Trials {
		if t.Peer == peer {
			values = append(values, figure(t))
		}
	}
	return values
}

// judge picks its case by the baseline's misses alone.
func (r *Report) judge() {
	nearest := about
	for _, c := range r.Cases {
		ours, theirs := c.figures(subject, Trial.missedPercent), c.figures(baseline, Trial.missedPercent)
		if len(ours) == 0 || len(theirs) == 0 || slices.Min(theirs) == 0 {
			continue
		}
		if off := math.Abs(completion.SpreadOf(theirs).Median - baselineMisses); off <= nearest {
			for seed := range ours {
				ours[seed] /= theirs[seed]
			}
			ratio := completion.SpreadOf(ours)
			nearest, r.Verdict = off, &Verdict{c.Workers, ratio, bound, ratio.Median <= bound}
		}
	}
}

// Table returns the report for a reader.
func (r *Report) Table() string {
	text, m, s := new(strings.Builder), r.Machine, r.Settings
	fmt.Fprintf(text, "%s, %d cores, %s %s, %s\n", m.Processor, m.Cores, m.OS, m.Kernel, m.Go)
	fmt.Fprintf(text, "%s. Median (least–most) over seeds: %d of %d rounds each. Counts are of all seeds.\n",
		completion.Case{Switch: s.Switch}.Port(), s.Seeds, s.Rounds)
	for _, c := range r.Cases {
		fmt.Fprintf(text, "\n== %d workers, asked every %v: %d replies\n", c.Workers, c.Every, c.Workers*s.Rounds*s.Seeds)
		c.write(text, s.Peers)
	}
	if v := r.Verdict; v != nil {
		outcome := "MISSED"
		if v.Met {
			outcome = "met"
		}
		fmt.Fprintf(text, "\nTarget: with %d workers, %s misses %v times as many as %s; at most %.3f: %s\n",
			v.Workers, subject, v.Figure, baseline, v.Bound, outcome)
	} else {
		fmt.Fprintf(text, "\nTarget: NOT MEASURED. It needs %s, and a number of workers at which %s misses %g to %g%%.\n",
			subject, baseline, baselineMisses-about, baselineMisses+about)
	}
	return text.String()
}

func (c Case) write(text *strings.Builder, peers []string) {
	rows := []string{"\tmissed %\tmissed\tterminated\tdropped packets\tport busy %\tCPU ms"}
	for _, peer := range peers {
		var missed, terminated, dropped int
		for _, t := range c.Trials {
			if t.Peer == peer {
				missed, terminated, dropped = missed+t.Missed, terminated+t.Terminated, dropped+int(t.Port.Dropped)
			}
		}
		rows = append(rows, fmt.Sprintf("%s\t%v\t%d\t%d\t%d\t%v\t%v", peer, completion.SpreadOf(c.figures(peer, Trial.missedPercent)),
			missed, terminated, dropped, completion.SpreadOf(c.figures(peer, func(t Trial) float64 { return t.Busy })),
			completion.SpreadOf(c.figures(peer, func(t Trial) float64 { return t.CPU.Seconds() * 1000 }))))
	}
	rows = append(rows, fmt.Sprint("ideal PDQ\t", completion.SpreadOf(c.IdealPDQ)), fmt.Sprint("optimum\t", completion.SpreadOf(c.Optimum)))
	columns := tabwriter.NewWriter(text, 0, 0, 2, ' ', 0)
	_, _ = fmt.Fprintln(columns, strings.Join(rows, "\n")) // a strings.Builder takes everything
	_ = columns.Flush()
}
