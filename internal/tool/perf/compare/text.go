package compare

import (
	"fmt"
	"strings"
	"time"

	"github.com/qclimb/qclimb/internal/lab/fct"
)

func (o Offer) String() string {
	source, capped := "as given", ""
	if o.LinkMeasured {
		source = "as measured over TCP"
	}
	if o.Capped {
		capped = ", all that --max-rate allows"
	}
	return fmt.Sprintf("The link carries %s, %s. Offering %s on average (%s of it%s):\n%d flows of web-search sizes, %s, over each transport in %d rounds.",
		fct.FormatRate(o.LinkRate), source, fct.FormatRate(o.Rate), percent(o.Rate/o.LinkRate), capped, o.Flows, fct.FormatBytes(o.Bytes), Rounds)
}

// String sets the transports side by side, above the verdict.
func (r Report) String() string {
	var text strings.Builder
	row := func(label, flows, tcp, qclimb, ratio string) {
		text.WriteString(strings.TrimRight(fmt.Sprintf("%-28s %6s %9s %9s   %s", label, flows, tcp, qclimb, ratio), " ") + "\n")
	}
	times := func(label string, flows int, tcp, qclimb time.Duration, note string) {
		if flows > 0 {
			row(label, fmt.Sprint(flows), Micros(tcp.Microseconds()).millis(), Micros(qclimb.Microseconds()).millis(),
				fmt.Sprintf("%.2f%s", float64(max(tcp, 1))/float64(max(qclimb, 1)), note))
		}
	}
	means := func(label string, tcp, qclimb fct.Class, d difference) {
		note := ""
		if !d.clear {
			note = " (no clear difference)"
		}
		times(label+", mean", tcp.Flows, tcp.Mean, qclimb.Mean, note)
	}
	tcp, qclimb := r.TCP, r.Qclimb
	small, large, all := r.differences()
	row(fmt.Sprintf("Times in ms, over %d rounds", len(tcp.Rounds)), "flows", "TCP", "qclimb", "TCP/qclimb")
	means("Under "+fct.FormatBytes(r.Offer.SmallBelow), tcp.Small, qclimb.Small, small)
	times("Under "+fct.FormatBytes(r.Offer.SmallBelow)+", p99", tcp.Small.Flows, tcp.Small.P99, qclimb.Small.P99, "")
	means("Over "+fct.FormatBytes(r.Offer.LargeAbove), tcp.Large, qclimb.Large, large)
	means("All", tcp.All, qclimb.All, all)
	text.WriteByte('\n')
	row("Queue that TCP built", "", r.Queue.millis(), "", "")
	row("Client behind schedule, mean", "", tcp.Late.millis(), qclimb.Late.millis(), "")
	row("Busiest host's processors", "", percent(tcp.Busy), percent(qclimb.Busy), "")
	return text.String() + "\nVerdict: " + r.Verdict.Sentence
}

func (m Micros) millis() string { return fmt.Sprintf("%.2f", float64(m)/1000) }

func percent(share float64) string {
	if share < 0.01 {
		return "under 1%"
	}
	return fmt.Sprintf("%.0f%%", 100*share)
}
