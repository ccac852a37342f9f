package apps

import (
	"fmt"
	"strings"
	"text/tabwriter"

	"github.com/qclimb/qclimb/bench/internal/completion"
	"github.com/qclimb/qclimb/bench/internal/kswitch"
	"github.com/qclimb/qclimb/bench/internal/machine"
)

const reportVersion = 1

// Report is a run's results, and its JSON.
type Report struct {
	Version int                 `json:"version"`
	Machine machine.Description `json:"machine"`
	Traffic Traffic             `json:"traffic"`
	Switch  kswitch.Config      `json:"switch"`
	Rows    []Row               `json:"rows"`
}

// Row holds one pattern's trials, seed by seed.
type Row struct {
	Pattern string  `json:"pattern"`
	TLS     bool    `json:"tls"`
	QClimb  []Trial `json:"qclimb"`
	TCP     []Trial `json:"tcp"`
}

func (r Row) label() string {
	if r.TLS {
		return r.Pattern + ", TLS"
	}
	return r.Pattern
}

// Empty reports whether no trial has run.
func (r *Report) Empty() bool { return len(r.Rows) == 0 || len(r.Rows[0].QClimb) == 0 }

// Table returns the report for a reader.
func (r *Report) Table() string {
	text := new(strings.Builder)
	m, t := r.Machine, r.Traffic
	fmt.Fprintf(text, "%s, %d cores, %s %s, %s\n", m.Processor, m.Cores, m.OS, m.Kernel, m.Go)
	fmt.Fprintf(text, "%g calls a second for %d bytes each, beside %d downloads of %d bytes; %s\n",
		t.CallsPerSecond, t.ReplyBytes, t.Downloads, t.DownloadBytes, completion.Case{Switch: r.Switch}.Port())
	fmt.Fprintf(text, "Medians over seeds of %v each. A gain is TCP's time over qclimb's, seed by seed, with its range.\n", t.Duration)

	times := "\n\tmean ms\tTCP\tgain\tp99 ms\tTCP\tgain\tbulk Mbit/s\tTCP\n"
	levels := "\nqclimb's packets, % by level\t\t0\t1\t2\t3\t4\t5\t6\t7\n"
	for _, row := range r.Rows {
		if len(row.QClimb) > 0 {
			times, levels = times+row.times(), levels+row.levels()
		}
	}
	columns := tabwriter.NewWriter(text, 0, 0, 2, ' ', 0)
	_, _ = fmt.Fprint(columns, times, levels) // a strings.Builder takes everything
	_ = columns.Flush()
	return text.String()
}

func (r Row) times() string {
	line := r.label()
	for _, figure := range []func(Trial) float64{
		func(t Trial) float64 { return t.MeanMillis },
		func(t Trial) float64 { return t.P99Millis },
	} {
		ours, theirs := pick(r.QClimb, figure), pick(r.TCP, figure)
		gains := make([]float64, len(ours))
		for i := range gains {
			gains[i] = theirs[i] / ours[i]
		}
		line += fmt.Sprintf("\t%.2f\t%.2f\t%v", completion.SpreadOf(ours).Median, completion.SpreadOf(theirs).Median, completion.SpreadOf(gains))
	}
	bulk := func(t Trial) float64 { return t.BulkMbps }
	return line + fmt.Sprintf("\t%.0f\t%.0f\n", completion.SpreadOf(pick(r.QClimb, bulk)).Median, completion.SpreadOf(pick(r.TCP, bulk)).Median)
}

func (r Row) levels() string {
	var sum Sent
	for _, t := range r.QClimb {
		sum.Calls.add(t.Sent.Calls)
		sum.Downloads.add(t.Sent.Downloads)
	}
	if pattern, _ := findPattern(r.Pattern); pattern.Shared {
		return sum.Calls.line(r.label() + "\tboth")
	}
	return sum.Calls.line(r.label()+"\tcalls") + sum.Downloads.line("\tdownloads")
}

// line is empty if there were no packets.
func (l Levels) line(label string) string {
	var total uint64
	for _, packets := range l {
		total += packets
	}
	if total == 0 {
		return ""
	}
	for _, packets := range l {
		label += fmt.Sprintf("\t%.1f", 100*float64(packets)/float64(total))
	}
	return label + "\n"
}

func pick(trials []Trial, figure func(Trial) float64) (values []float64) {
	for _, t := range trials {
		values = append(values, figure(t))
	}
	return values
}
