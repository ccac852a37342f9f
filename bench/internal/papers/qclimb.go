package papers

import (
	"fmt"
	"slices"
	"strings"
)

var (
	loads = sweep("load", "--load", "0.3 0.5 0.7 0.9")

	// The paper's schemes have its thresholds and slack.
	pias        = set("pias", "--scheme pias --policy paper")
	forest      = set("forest", "--scheme qclimb-forest --policy paper")
	tightForest = set("forest, β 0.9", "--scheme qclimb-forest --policy paper --beta 0.9")
	precise     = set("ps", "--scheme qclimb-ps --policy paper")
	product     = scheme("qclimb")
	pFabric     = scheme("pfabric")

	jobs = []string{"synthetic-kmeans", "synthetic-pagerank", "synthetic-sgd"}
)

const (
	largeScale = "--preset qclimb-144"
	jobFlags   = largeScale + " --count 6000"
	traceFlags = largeScale + " --count 10000"
)

func (l *lab) jobGrids() []grid {
	var bases []setting
	for _, job := range jobs {
		bases = append(bases, set(job, jobFlags+" --workload "+job))
	}
	return l.grids(bases, loads, product, pias, forest, tightForest, precise, pFabric)
}

func (l *lab) traceGrids() []grid {
	var bases []setting
	for _, path := range l.traces {
		if !isSpark(path) {
			bases = append(bases, setting{plainName(path), append(strings.Fields(traceFlags), "--trace", path)})
		}
	}
	return l.grids(bases, loads, product, pias, forest, tightForest, precise, pFabric)
}

const searchFlags = largeScale + " --count 10000"

func (l *lab) targetGrids() []grid {
	search := l.grid(set("web-search", searchFlags), loads, product, scheme("pias"), scheme("dctcp"), pFabric)
	return slices.Concat([]grid{search}, l.jobGrids(), l.traceGrids())
}

func verdict(met bool) string {
	if met {
		return "met"
	}
	return "**missed**"
}

func percentsOver(ratios []float64) string {
	var gaps []string
	for _, ratio := range ratios {
		gaps = append(gaps, strings.Replace(fmt.Sprintf("%+.1f%%", 100*(ratio-1)), "-", "−", 1))
	}
	return strings.Join(gaps, ", ")
}

func target(l *lab) study {
	const most = 1.09
	s := study{ID: "target", Method: "`" + searchFlags + "`, for web search; the other workloads as below"}
	grids := l.targetGrids()
	for _, g := range grids {
		gap := ratios(product, pFabric, allMean, g)
		s.add(g.name, verdict(slices.Max(gap) <= most), percentsOver(gap))
	}
	s.draw("Web search on 144 hosts", grids[0].threeMetrics()...)
	return s
}

// plainTarget gives the product switches with one queue and no ECN. pFabric keeps its own.
func plainTarget(l *lab) study {
	const most, mostSmall = 1.3, 2.5
	plain := set("qclimb, one queue", "--queues 1 --ecn-threshold 0")
	s := study{ID: "plain", Method: "The same, with `" + strings.Join(plain.flags, " ") + "` for qclimb"}
	var bases []setting
	for _, g := range l.targetGrids() {
		bases = append(bases, g.setting)
	}
	grids := l.grids(bases, loads, plain, pFabric)
	for _, g := range grids {
		gap, small := ratios(plain, pFabric, allMean, g), slices.Max(ratios(plain, pFabric, smallMean, g))
		s.add(g.name, verdict(slices.Max(gap) <= most && small <= mostSmall), fmt.Sprintf("%s | %.2f", percentsOver(gap), small))
	}
	s.draw("Web search on 144 hosts, with one queue and no ECN", grids[0].threeMetrics()...)
	return s
}

// warn passes on what the simulator said of each grid's traffic.
func (s *study) warn(grids []grid) {
	for _, g := range grids {
		for _, note := range g.outcomes[0][0].notes {
			s.Method += "\n\n**Warning, of " + g.name + ":** " + note
		}
	}
}

func (s *study) compare(grids []grid) {
	s.warn(grids)
	both := func(base setting, m metric) string {
		return change(ratios(forest, base, m, grids...)) + "; with β 0.9, " + change(ratios(tightForest, base, m, grids...))
	}
	s.add("The forest against PIAS: mean of all flows", "−9% to −50%", both(pias, allMean))
	s.add("Mean of small flows", "−1% to −47%", both(pias, smallMean))
	s.add("Their 99th percentile", "−1% to −62%", both(pias, smallP99))
	s.add("The forest against PS: mean of all flows", "0% to +6%, and more for SGD", both(precise, allMean))
	s.add("The forest against pFabric: mean of all flows", "+5% to +17%, and more for SGD", both(pFabric, allMean))
	s.add("Our default against PIAS: mean of all flows", "", change(ratios(product, pias, allMean, grids...)))
	s.add("Mean of small flows", "", change(ratios(product, pias, smallMean, grids...)))
	s.draw("Mean of all flows, over PIAS's", relative(pias, allMean, grids)...)
	s.draw("Mean of small flows, over PIAS's", relative(pias, smallMean, grids)...)
}

func againstPeers(l *lab) study {
	s := study{ID: "peers", Method: "`" + jobFlags + "`"}
	s.compare(l.jobGrids())
	return s
}

func onTraces(l *lab) study {
	s := study{ID: "traces", Method: "`" + traceFlags + " --trace FILE`"}
	if grids := l.traceGrids(); len(grids) > 0 {
		s.compare(grids)
	}
	return s
}
