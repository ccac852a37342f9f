package main

import (
	"context"
	"math/rand/v2"
	"time"

	"github.com/qclimb/qclimb/internal/lab/fct"
	"github.com/qclimb/qclimb/internal/lab/thresholds"
	"github.com/qclimb/qclimb/internal/transport/flow"
	"github.com/qclimb/qclimb/predict"
	"github.com/qclimb/qclimb/priority"
)

const (
	linkLoad  = 0.7
	linkRuns  = 5 // with different arrivals
	pieceSize = 4096
	leastGap  = 0.01 // a share of less would be mostly noise

	// A program that writes in pieces keeps a connection's default send buffer about this full.
	writeAhead, refillEvery = 4 << 20, 1 << 20
)

// A tagging is one way to write flows and to choose their levels.
type tagging struct {
	name, title string
	policy      priority.Policy
	writer      writer
}

// A writer is how a program hands a flow to its connection.
type writer uint8

const (
	whole    writer = iota // in one Write
	inPieces               // the first leaves at once, and the program then writes faster than the link sends
	slowly                 // one piece is unsent at a time, so the backlog tells nothing
)

// ahead returns how many bytes the writer keeps unsent.
func (w writer) ahead(sent int64) int64 {
	if w == slowly {
		return max(pieceSize, sent/256) // so that a huge flow takes few steps
	}
	return writeAhead
}

// The first is the yardstick for the rest.
var taggings = []tagging{
	{"pias", "PIAS", priority.Policy{IgnoreWriteLength: true, IgnorePredictions: true}, whole},
	{"forest", "Forest alone", priority.Policy{IgnoreWriteLength: true}, whole},
	{"write", "Write length", priority.Policy{IgnorePredictions: true}, whole},
	{"write+forest", "Write length + forest", priority.Policy{}, whole},
	{"pieces", "4 KB pieces", priority.Policy{IgnorePredictions: true}, inPieces},
	{"pieces+forest", "4 KB pieces + forest", priority.Policy{}, inPieces},
	{"slow", "Slow pieces", priority.Policy{IgnorePredictions: true}, slowly},
	{"slow+forest", "Slow pieces + forest", priority.Policy{}, slowly},
}

// completion is a scheme's mean completion time over PIAS's.
type completion struct {
	Scheme string   `json:"scheme"`
	All    float64  `json:"all_vs_pias"`
	Small  *float64 `json:"small_vs_pias"` // nil if no flow is small
}

// gapClosed returns the share of the way from PIAS to exact sizes that the forest alone goes, or nil if they gain nothing.
func gapClosed(results []completion) *float64 {
	saved := map[string]float64{}
	for _, c := range results {
		saved[c.Scheme] = 1 - c.All
	}
	if saved["write"] < leastGap {
		return nil
	}
	return new(saved["forest"] / saved["write"])
}

// compareTaggings sends at least one flow over the model link, in every way.
func compareTaggings(ctx context.Context, flows []predict.Prediction, progress func(done, total int)) ([]completion, error) {
	var results []completion
	var piasAll, piasSmall float64
	for i, t := range taggings {
		progress(i, len(taggings))
		all, small, err := t.totalTimes(ctx, flows)
		if err != nil {
			return nil, err
		}
		if i == 0 {
			piasAll, piasSmall = all, small
		}
		result := completion{Scheme: t.name, All: all / piasAll}
		if piasSmall > 0 {
			result.Small = new(small / piasSmall)
		}
		results = append(results, result)
	}
	return results, nil
}

func (t tagging) totalTimes(ctx context.Context, flows []predict.Prediction) (all, small float64, err error) {
	rules, err := flow.NewRules(t.policy)
	if err != nil {
		return 0, 0, err
	}
	tagged := make([][]thresholds.Stretch, len(flows))
	bytes := 0.0
	for i, f := range flows {
		if err := ctx.Err(); err != nil {
			return 0, 0, err
		}
		tagged[i] = t.stretches(rules, f)
		bytes += float64(f.Size)
	}
	for seed := range uint64(linkRuns) {
		for i, took := range thresholds.CompletionTimes(tagged, poissonArrivals(len(flows), bytes, linkLoad, seed)) {
			all += took
			if flows[i].Size < fct.SmallBelow {
				small += took
			}
		}
	}
	return all, small, ctx.Err()
}

// poissonArrivals returns times at which flows of so many bytes in all offer the given load.
func poissonArrivals(flows int, bytes, load float64, seed uint64) []float64 {
	random := rand.New(rand.NewPCG(seed, 0))
	arrivals := make([]float64, flows)
	now := 0.0
	for i := range arrivals {
		now += random.ExpFloat64() * bytes / float64(flows) / load
		arrivals[i] = now
	}
	return arrivals
}

// stretches runs a flow through the tagger that connections use.
func (t tagging) stretches(rules *flow.Rules, f predict.Prediction) (out []thresholds.Stretch) {
	tagger := flow.NewTagger(rules, foretold(f), nil)
	written := f.Size
	if t.writer != whole {
		written = min(written, pieceSize)
	}
	tagger.Announce(0, written, false)
	for sent := int64(0); sent < f.Size; {
		level, _, holds := tagger.Level()
		if written < f.Size {
			holds = min(holds, refillEvery-sent%refillEvery) // at the same points, whatever the levels
		}
		if last := len(out) - 1; last >= 0 && out[last].Level == level {
			out[last].Bytes += holds
		} else {
			out = append(out, thresholds.Stretch{Level: level, Bytes: holds})
		}
		sent += holds
		tagger.Sent(0, sent)
		if more := min(sent+t.writer.ahead(sent), f.Size) - written; more > 0 {
			tagger.Announce(0, more, false)
			written += more
		}
	}
	return out
}

// foretold is an estimator that repeats what a replay said of one flow.
type foretold predict.Prediction

func (f foretold) BeginWith(time.Duration, predict.Hints) (lower, upper int64, trusted bool) {
	return f.SafeLower, f.SafeUpper, f.Trusted
}

func (foretold) End(int64) {}
