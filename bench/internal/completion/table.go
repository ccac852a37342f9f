package completion

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"

	"github.com/qclimb/qclimb/bench/internal/kswitch"
	"github.com/qclimb/qclimb/internal/lab/fct"
)

// Table returns the report for a reader.
func (r *Report) Table() string {
	text := new(strings.Builder)
	m := r.Machine
	fmt.Fprintf(text, "%s, %d cores, %s %s, %s\n", m.Processor, m.Cores, m.OS, m.Kernel, m.Go)
	fmt.Fprintf(text, "Median (least–most) over seeds: %d of %v each. Ratios are taken seed by seed.\n", r.Settings.Seeds, r.Settings.Duration)
	for _, c := range r.Cases {
		if len(c.Trials) > 0 {
			c.write(text)
		}
	}
	r.writeQueryRatios(text)
	if len(r.Verdicts) > 0 {
		rows := [][]string{{"Targets", "", "figure", "target", ""}}
		for _, v := range r.Verdicts {
			rows = append(rows, v.row())
		}
		writeRows(text, rows)
	}
	return text.String()
}

// Conditions describes the traffic and the port.
func (c Case) Conditions() string {
	text := c.Traffic.String()
	switch {
	case c.Lone:
		text = "one long flow"
	case c.onlyLong():
		text = "one long flow beside one of " + c.Rival
	case c.Rival != "":
		text += ", beside a long flow of " + c.Rival
	case c.Traffic.Senders > 0 && c.Traffic.Servers > 0:
		text += fmt.Sprintf(", from %d servers", c.Traffic.Servers)
	}
	text += map[Starter]string{OwnFirst: ", which starts second", RivalFirst: ", which starts first"}[c.First]
	text += map[Layout]string{OneServer: ", from one server to several clients", Pairs: ", between separate pairs"}[c.Layout]
	if c.ClientListens {
		text += ", to a listener"
	}
	if c.ReceiveBuffer > 0 {
		text += fmt.Sprintf(", with SO_RCVBUF of %d KiB", c.ReceiveBuffer>>10)
	}
	if c.Application != "" {
		text = c.Application + " beside " + text
	}
	if c.Writing.Piece > 0 {
		text += fmt.Sprintf(", written %d bytes at a time", c.Writing.Piece)
	}
	if c.Writing.Rate > 0 {
		text += " at " + fct.FormatRate(c.Writing.Rate)
	}
	if c.Writing.Labelled {
		text += ", and labelled by method"
	}
	return text + "; " + c.Port()
}

// Port describes the port.
func (c Case) Port() string {
	queues, ecn := "priority queues", "ECN"
	if c.Switch.OneQueue {
		queues = "one queue"
	}
	if !c.Switch.ECN {
		ecn = "no ECN"
	}
	text := fmt.Sprintf("%s, %s, %s", fct.FormatRate(c.Switch.Rate), queues, ecn)
	if c.Switch.Buffer != kswitch.Default().Buffer {
		text += ", a buffer of " + fct.FormatBytes(int64(c.Switch.Buffer))
	}
	if c.Switch.Burst > 0 {
		text += ", bursts of " + fct.FormatBytes(int64(c.Switch.Burst))
	}
	if c.Dip > 0 {
		text += ", " + fct.FormatRate(c.Switch.Rate*c.Dip) + " for the middle third"
	}
	if i := c.Switch.Impairment; i != (kswitch.Impairment{}) {
		text += fmt.Sprintf(", delay %v ± %v, loss %.3g%%, reordering %.3g%%", i.Delay, i.Jitter, 100*i.Loss, 100*i.Reorder)
	}
	return text
}

func (c CaseResult) write(text *strings.Builder) {
	fmt.Fprintf(text, "\n== %s: %s (%s)\n", c.Name, c.Conditions(), c.Discipline)
	metrics := []Metric{SmallMean, SmallP99, MediumMean, LargeMean, AllMean}
	flows := c.Trials[max(0, slices.IndexFunc(c.Trials, func(t Trial) bool { return t.Flows != nil }))].Flows
	switch {
	case c.Lone:
		metrics = []Metric{OwnRate, PortBusy}
	case c.onlyLong():
		metrics = []Metric{OwnRate, RivalRate, RivalShare, OwnOfLink, RivalOfLink}
	case c.Rival != "":
		metrics = []Metric{SmallMean, SmallP99, RivalRate}
		fmt.Fprintf(text, "Flows a seed: %d small (under 100 KB)\n", flows["small"])
	case c.Application != "":
		metrics = []Metric{QueryMean, QueryMedian, QueryP99, SmallMean, AllMean}
		fmt.Fprintf(text, "Queries a seed: %d. All other figures are of the background's %d flows, %d of them small (under 100 KB).\n",
			flows["query"], flows["all"], flows["small"])
	case c.Traffic.Senders > 0:
		metrics = []Metric{RoundMean, RoundP99, AllMean, AllP99, RoundOverPayload, ReplyOverPayload, Dropped}
		fmt.Fprintf(text, "Rounds a seed: %d\n", flows["round"])
	default:
		fmt.Fprintf(text, "Flows a seed: %d small (under 100 KB), %d medium, %d large (over %g MB",
			flows["small"], flows["medium"], flows["large"], float64(c.Traffic.LargeAbove())/1e6)
		if c.Traffic.Scale != 1 {
			text.WriteString(", a bound scaled with the sizes")
		}
		text.WriteString(")\n")
	}
	if c.Traffic.Overload {
		metrics = append(metrics, Silence)
	}
	for _, note := range c.Notes {
		fmt.Fprintln(text, note)
	}
	c.writeFigures(text, "", metrics, Metric.Label, func(s Summary) map[Metric]Spread { return s.Figures })
	for _, baseline := range append([]string{subject}, baselines...) {
		if !c.onlyLong() && c.Application == "" {
			c.writeFigures(text, "÷ "+baseline, metrics, Metric.name, func(s Summary) map[Metric]Spread { return s.Ratios[baseline] })
		}
	}
	c.writeCounters(text)
	for _, t := range c.Trials {
		if t.Error != "" {
			fmt.Fprintf(text, "%s, seed %d, failed: %s\n", t.Peer, t.Seed, t.Error)
		} else if t.Unfinished > 0 {
			fmt.Fprintf(text, "%s, seed %d, left %d flows unfinished, so its times are lower bounds. Raise --drain.\n", t.Peer, t.Seed, t.Unfinished)
		}
	}
}

func (c CaseResult) writeFigures(text *strings.Builder, title string, metrics []Metric, label func(Metric) string, pick func(Summary) map[Metric]Spread) {
	rows := [][]string{{title}}
	for _, metric := range metrics {
		rows[0] = append(rows[0], label(metric))
	}
	for _, peer := range c.Peers {
		figures, row := pick(c.Summaries[peer]), []string{peer}
		for _, metric := range metrics {
			row = append(row, cell(figures, metric))
		}
		if len(figures) > 0 {
			rows = append(rows, row)
		}
	}
	writeRows(text, rows)
}

func (c CaseResult) writeCounters(text *strings.Builder) {
	rows := [][]string{{"All seeds", "sent", "resent", "spuriously", "timeouts", "marked", "dropped", "waited", "late mean ms", "late p99 ms"}}
	for _, peer := range c.Peers {
		var sent fct.Counters
		var marked, dropped, waited uint64
		trials := c.trialsOf(peer)
		for _, t := range trials {
			sent = addCounters(sent, t.Sent)
			marked, dropped, waited = marked+t.Port.Marked, dropped+t.Port.Dropped, waited+uint64(t.Waited)
		}
		row := []string{peer}
		for _, n := range []uint64{sent.PacketsSent, sent.Retransmissions, sent.SpuriousRetransmissions, sent.Timeouts, marked, dropped, waited} {
			row = append(row, strconv.FormatUint(n, 10))
		}
		if sent.PacketsSent == 0 {
			copy(row[1:], []string{"-", "-", "-", "-"})
		}
		if figures := c.Summaries[peer].Figures; len(trials) > 0 {
			rows = append(rows, append(row, cell(figures, LateMean), cell(figures, LateP99)))
		}
	}
	writeRows(text, rows)
}

func cell(figures map[Metric]Spread, metric Metric) string {
	if figure, ok := figures[metric]; ok {
		return figure.String()
	}
	return "-"
}

// writeRows writes nothing if there is only the heading.
func writeRows(text *strings.Builder, rows [][]string) {
	if len(rows) < 2 {
		return
	}
	text.WriteByte('\n')
	columns := tabwriter.NewWriter(text, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		_, _ = fmt.Fprintln(columns, strings.Join(row, "\t")) // a strings.Builder takes everything
	}
	_ = columns.Flush()
}

// String gives the median, and the range if there is one.
func (s Spread) String() string {
	if s.Min == s.Max {
		return number(s.Median)
	}
	return fmt.Sprintf("%s (%s–%s)", number(s.Median), number(s.Min), number(s.Max))
}

// number keeps three significant digits or more, with no exponent.
func number(x float64) string {
	if x <= 0 {
		return "0"
	}
	return strconv.FormatFloat(x, 'f', min(max(2-int(math.Floor(math.Log10(x))), 0), 4), 64)
}

func (m Metric) name() string { return strings.TrimSuffix(m.Label(), " ms") }
