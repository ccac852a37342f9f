package papers

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/qclimb/qclimb/bench/internal/chart"
	"github.com/qclimb/qclimb/bench/internal/traffic"
)

const (
	// At this load the rounds of a gather do not overlap.
	gather        = "--preset pdq-12 --workload pdq-queries --pattern gather --load 0.1 --count 3000"
	withDeadlines = gather + " --min-deadline 3ms"
	// askingFirst is what no flow between racks avoids: a probe's round trip, and its last packet's way.
	askingFirst = 280 * time.Microsecond
)

var (
	pdq, pdqReceiver = scheme("pdq"), scheme("pdq-receiver")
	rcp, d3          = scheme("rcp"), scheme("d3")
)

func fiveFlows(l *lab) study {
	const flags = "--topology star:6 --rate 1G --delay 31us"
	s := study{ID: "five", Method: "`" + flags + " --flows FILE --per-flow`"}
	file, rows := filepath.Join(l.dir, "five.csv"), "time,src,dst,size\n"
	p := chart.Panel{Title: "Completion time, ms", XLabel: "flow"}
	for i := 1; i <= 5; i++ {
		rows += fmt.Sprintf("0,%d,0,%d\n", i, 1_000_000+i)
		p.X = append(p.X, strconv.Itoa(i))
	}
	if err := os.WriteFile(file, []byte(rows), 0o600); err != nil {
		l.fail(err)
	}
	for _, line := range []setting{pdq, pdqReceiver, rcp} {
		var times []float64
		var texts []string
		for _, micros := range l.perFlow(slices.Concat(strings.Fields(flags), line.flags, []string{"--flows", file})...)["fct_us"] {
			times, texts = append(times, micros/1000), append(texts, fmt.Sprintf("%.1f", micros/1000))
		}
		paper := ""
		if line.name == pdq.name {
			paper = "one after another, the last at about 42"
		}
		s.add("When they finish, in ms: "+line.name, paper, strings.Join(texts, ", "))
		p.Lines = append(p.Lines, chart.Line{Name: line.name, Y: times})
	}
	s.draw("Five flows of 1 MB", p)
	return s
}

// optimum is the percentage of deadlines that the best schedule meets, with no cost but our headers and a late start.
func (l *lab) optimum(flags string, late time.Duration) float64 {
	const nanosPerByte = 8 * 1500.0 / 1448 // at 1 Gbit/s
	flows := l.perFlow(strings.Fields(flags + " --scheme pfabric")...)
	rounds := map[float64][]traffic.Job{}
	for i, start := range flows["start_us"] {
		job := traffic.Job{Needs: time.Duration(flows["size"][i] * nanosPerByte), Deadline: time.Duration(flows["deadline_us"][i]*1000) - late}
		rounds[start] = append(rounds[start], job)
	}
	met := 0
	for _, jobs := range rounds {
		met += traffic.MostOnTime(jobs)
	}
	return 100 * float64(met) / float64(len(flows["size"]))
}

// mostSenders returns the last number of senders before fewer than 99% of deadlines are met.
func mostSenders(flags string, met func(flags string) float64) (senders float64) {
	const limit = 100
	for senders < limit && met(fmt.Sprint(flags, " --burst ", senders+1)) >= 99 {
		senders++
	}
	return senders
}

func deadlines(l *lab) study {
	const flags = withDeadlines + " --deadline 20ms"
	s := study{ID: "deadlines"}
	g := l.ablation(&s, flags, sweep("senders", "--burst", "2 5 10 15 20 25"), pdq, pdqReceiver, d3, rcp, scheme("dctcp"))
	best := each(len(g.steps), func(i int) float64 { return l.optimum(flags+" --burst "+g.steps[i].name, 0) })
	for _, line := range g.lines[:3] {
		var gaps []float64
		for i, met := range g.values(line, onTime) {
			gaps = append(gaps, best[i]-met)
		}
		paper := map[string]string{pdq.name: "close to it", d3.name: "far below"}[line.name]
		s.add("Deadlines met by 2 to 25 senders, against the optimum: "+line.name, paper, fmt.Sprintf("%.1f to %.1f points below", slices.Min(gaps), slices.Max(gaps)))
	}
	met := g.plain("Deadlines met, %", onTime)
	met.Lines = append(met.Lines, chart.Line{Name: "optimum", Y: best})

	most := chart.Panel{Title: "Senders at 99% of deadlines met", XLabel: "mean deadline", X: []string{"20ms", "40ms", "60ms"}}
	most.Lines = each(len(met.Lines), func(line int) chart.Line {
		share := func(flags string) float64 { return l.optimum(flags, 0) }
		if line < len(g.lines) {
			share = func(flags string) float64 {
				return onTime(l.run(append(strings.Fields(flags), g.lines[line].flags...)...))
			}
		}
		return chart.Line{Name: met.Lines[line].Name, Y: each(len(most.X), func(i int) float64 {
			return mostSenders(withDeadlines+" --deadline "+most.X[i], share)
		})}
	})
	for i, mean := range most.X {
		ours, theirs, optimum := most.Lines[0].Y[i], most.Lines[2].Y[i], most.Lines[len(most.Lines)-1].Y[i]
		asking := mostSenders(withDeadlines+" --deadline "+mean, func(flags string) float64 { return l.optimum(flags, askingFirst) })
		s.add("Senders at 99%, PDQ over D3, with a mean deadline of "+mean, "3 times or more",
			fmt.Sprintf("%.1f times: %g and %g; the optimum has %g, or %g if it must ask first", ours/theirs, ours, theirs, optimum, asking))
	}
	s.draw("A gather with deadlines", met, most)
	return s
}

func noDeadlines(l *lab) study {
	s := study{ID: "completion"}
	unsized := scheme("pdq-unsized")
	g := l.ablation(&s, gather, sweep("senders", "--burst", "5 10 15 20 25"), pdq, pdqReceiver, unsized, rcp, scheme("dctcp"))
	lossy := l.grid(set("", gather+" --burst 10"), sweep("loss, each way", "--loss", "0 0.01 0.02 0.03"), g.lines...)
	s.add("PDQ's mean against fair sharing (RCP), with 5 to 25 senders", "about −30%", change(ratios(pdq, rcp, allMean, g)))
	s.add("With receivers alone", "", change(ratios(pdqReceiver, rcp, allMean, g)))
	s.add("With sizes guessed from bytes sent", "a little below", change(ratios(unsized, rcp, allMean, g)))
	for _, line := range []setting{pdq, pdqReceiver, scheme("dctcp")} {
		means := lossy.values(line, allMean)
		paper := map[string]string{pdq.name: "+11%", "dctcp": "+45% (TCP)"}[line.name]
		s.add("With 3% loss and 10 senders: "+line.name, paper, change([]float64{means[len(means)-1] / means[0]}))
	}
	s.draw("A gather without deadlines: mean, µs", g.plain("With no loss", allMean), lossy.plain("With 10 senders", allMean))
	return s
}

func multipath(l *lab) study {
	s := study{ID: "multipath"}
	several := scheme("pdq-multipath")
	g := l.ablation(&s, "--topology leaf-spine:4x16x4 --core-rate 10G --count 2000", loads, several, pdq, rcp)
	s.add("Four subflows against one path: mean of all flows", "−50% at light load, and less gain at heavy", change(ratios(several, pdq, allMean, g)))
	s.draw("Multipath PDQ", g.plain("All flows: mean, µs", allMean), g.plain("Small flows: mean, µs", smallMean))
	return s
}
