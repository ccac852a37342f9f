package loopback

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"
	"text/tabwriter"
)

// Table lays the report out for reading.
func (r *Report) Table() string {
	var text strings.Builder
	m := r.Machine
	fmt.Fprintf(&text, "%s, %d cores, %s, %s\n",
		cmp.Or(m.Processor, m.Arch), m.Cores, strings.TrimSpace(m.OS+" "+m.Kernel), m.Go)
	if r.Network == "host" {
		fmt.Fprintf(&text, "THE HOST'S LOOPBACK at MTU %d: not comparable with figures from a namespace at MTU %d.\n", m.LoopbackMTU, mtu)
	} else {
		fmt.Fprintf(&text, "Loopback at MTU %d, in a fresh network namespace.\n", m.LoopbackMTU)
	}
	fmt.Fprintf(&text, "Median (least–most) of %d × %g s. Costs are for the client and server processes together.\n", r.Repeats, r.DurationSeconds)
	if r.TLS {
		text.WriteString("Every peer encrypts: qclimb by Config.TLS, quic-go as always, and the others by crypto/tls.\n")
	}
	if r.SocketLimit > 0 {
		fmt.Fprintf(&text, "qclimb's socket buffers are limited to %d bytes.\n", r.SocketLimit)
	}
	if r.SpinSeconds > 0 {
		fmt.Fprintf(&text, "qclimb spins for %g µs before it sleeps.\n", r.SpinSeconds*1e6)
	}
	if r.Profiled {
		text.WriteString("Profiling was on, which costs time and allocations.\n")
	}
	for _, c := range r.Measurements {
		fmt.Fprintf(&text, "\n%s: %s\n", c.Name, c.Title)
		if slices.Contains(c.metrics, coreShare) {
			fmt.Fprintf(&text, "  over %g s", r.IdleSpanSeconds)
			if r.IdleSpanSeconds < KeepAlive.Seconds() {
				fmt.Fprintf(&text, ", WHICH MISSES the keep-alive at %g s", KeepAlive.Seconds())
			}
			text.WriteString("\n")
		}
		c.writeRows(&text)
	}
	return text.String()
}

// writeRows gives a ratio for the first metric only.
func (c Comparison) writeRows(text *strings.Builder) {
	columns := tabwriter.NewWriter(text, 0, 0, 3, ' ', 0)
	row := func(name, ratio string, cell func(metric) string) {
		cells := []string{"  " + name}
		for i, m := range c.metrics {
			cells = append(cells, cell(m))
			if i == 0 && c.Reference != "" {
				cells = append(cells, ratio)
			}
		}
		_, _ = fmt.Fprintln(columns, strings.Join(cells, "\t"))
	}
	row("peer", "× "+c.Reference, func(m metric) string { return m.heading })
	for _, result := range c.Results {
		row(result.Peer, result.Figures[c.metrics[0].key].Ratio.text(), func(m metric) string {
			if figure, ok := result.Figures[m.key]; ok {
				return figure.text()
			}
			return "-"
		})
	}
	_ = columns.Flush() // a Builder takes everything
	for _, result := range c.Results {
		for _, failure := range result.Failures {
			fmt.Fprintf(text, "  %s FAILED in %s\n", result.Peer, strings.ReplaceAll(failure, "\n", "\n    "))
		}
	}
}

func (s *Spread) text() string {
	switch {
	case s == nil:
		return "-"
	case number(s.Min) == number(s.Max):
		return number(s.Median)
	}
	return fmt.Sprintf("%s (%s–%s)", number(s.Median), number(s.Min), number(s.Max))
}

func number(v float64) string {
	switch size := math.Abs(v); {
	case size >= 100 || size == 0:
		return fmt.Sprintf("%.0f", v)
	case size >= 10:
		return fmt.Sprintf("%.1f", v)
	}
	return fmt.Sprintf("%.2f", v)
}
