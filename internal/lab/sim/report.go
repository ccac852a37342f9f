package sim

import (
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/qclimb/qclimb/internal/lab/fct"
)

// reportVersion changes only if a JSON field goes or changes its meaning.
const reportVersion = 1

// Report is the result of some schemes on the same traffic. "qclimb sim --help" describes its JSON form.
type Report struct {
	Version   int       `json:"version"`
	Workload  string    `json:"workload"`
	Flows     int       `json:"flows"`
	Bytes     int64     `json:"bytes"`
	Seconds   float64   `json:"duration_s"`
	Load      *float64  `json:"load"`
	Seed      uint64    `json:"seed"`
	Topology  string    `json:"topology"`
	Rate      float64   `json:"rate_bps"`
	CoreRate  float64   `json:"core_rate_bps"`
	Delay     float64   `json:"delay_us"`
	Buffer    int       `json:"buffer_bytes"`
	MarkAbove int       `json:"ecn_threshold_bytes"`
	Schemes   []Outcome `json:"schemes"`
	Notes     []string  `json:"notes,omitempty"`
}

// Outcome is how one scheme carried the traffic.
type Outcome struct {
	fct.Result
	Slowdown    float64    `json:"mean_slowdown"`
	SwitchDrops uint64     `json:"switch_drops"`
	SwitchMarks uint64     `json:"switch_marks"`
	Losses      Losses     `json:"losses"`
	Deadlines   *Deadlines `json:"deadlines"` // nil if no flow has one

	Times []time.Duration `json:"-"` // of each flow; negative if it was terminated
}

// Deadlines counts the flows that have one. Those that were terminated have no part in any mean time.
type Deadlines struct {
	Flows      int     `json:"flows"`
	Met        int     `json:"met"`
	Share      float64 `json:"share_met"`
	Terminated int     `json:"terminated"`
}

func (s *simulation) outcome(scheme string) Outcome {
	o := Outcome{Times: s.times}
	samples := make([]fct.Sample, 0, len(s.flows))
	var d Deadlines
	for i, f := range s.flows {
		if f.Deadline > 0 {
			d.Flows++
		}
		if s.times[i] == terminated {
			d.Terminated++
			continue
		}
		if s.times[i] <= f.Deadline {
			d.Met++
		}
		samples = append(samples, fct.Sample{Size: f.Size, Time: s.times[i]})
		o.Slowdown += float64(s.times[i]) / float64(s.idealTime(f))
	}
	o.Scheme, o.Summary, o.Slowdown = scheme, fct.Summarize(samples), o.Slowdown/float64(max(len(samples), 1))
	if d.Flows > 0 {
		d.Share, o.Deadlines = float64(d.Met)/float64(d.Flows), &d
	}
	for _, h := range s.hops {
		o.SwitchDrops += h.Stats().BufferDrops
		o.SwitchMarks += h.Stats().Marked
	}
	return o
}

// NewReport puts outcomes beside their conditions.
func NewReport(c Config, outcomes []Outcome) Report {
	f, t := c.Fabric, c.Traffic
	r := Report{
		Version: reportVersion, Workload: t.Name, Flows: len(t.Flows), Bytes: t.Bytes(), Seed: c.Seed,
		Topology: f.String(), Rate: f.Rate, CoreRate: f.CoreRate, Delay: float64(f.Delay) / float64(time.Microsecond),
		Buffer: f.Buffer, MarkAbove: max(f.MarkAbove, 0), Schemes: outcomes, Notes: t.Notes,
	}
	for _, flow := range t.Flows {
		r.Seconds = max(r.Seconds, flow.Time.Seconds())
	}
	if t.Load > 0 {
		r.Load = &t.Load
	}
	return r
}

// WriteText prints the report for a reader.
func (r Report) WriteText(w io.Writer) error {
	var text strings.Builder
	fmt.Fprintf(&text, "Traffic  %q: %d flows, %s in %.3g s", r.Workload, r.Flows, fct.FormatBytes(r.Bytes), r.Seconds)
	if r.Load != nil {
		fmt.Fprintf(&text, ", offered load %.2f", *r.Load)
	}
	fmt.Fprintf(&text, "\nFabric   %s at %s", r.Topology, fct.FormatRate(r.Rate))
	if r.CoreRate > 0 {
		fmt.Fprintf(&text, " and %s", fct.FormatRate(r.CoreRate))
	}
	marking := "no ECN"
	if r.MarkAbove > 0 {
		marking = "ECN above " + fct.FormatBytes(int64(r.MarkAbove))
	}
	fmt.Fprintf(&text, ", %g µs a link, %s buffer, %s\n\n", r.Delay, fct.FormatBytes(int64(r.Buffer)), marking)

	var results []fct.Result
	for _, o := range r.Schemes {
		results = append(results, o.Result)
	}
	if err := fct.WriteTable(&text, results); err != nil {
		return err
	}
	heading := "\nDeadlines met\n"
	for _, o := range r.Schemes {
		if d := o.Deadlines; d != nil {
			fmt.Fprintf(&text, "%s%-18s %5.1f%%  %d of %d", heading, o.Scheme, 100*d.Share, d.Met, d.Flows)
			heading = ""
			if d.Terminated > 0 {
				fmt.Fprintf(&text, "; %d terminated, and left out of the times above", d.Terminated)
			}
			text.WriteByte('\n')
		}
	}
	_, err := io.WriteString(w, text.String())
	return err
}
