package papers

import (
	"fmt"
	"strings"

	"github.com/qclimb/qclimb/bench/internal/chart"
)

// The ablations need bounds that steer flows, so they use the tighter forest.
const (
	testbed  = "--preset qclimb-testbed --count 4000"
	pageRank = testbed + " --workload synthetic-pagerank"
)

func jobAxis() axis {
	x := axis{label: "synthetic workload"}
	for _, job := range jobs {
		x.steps = append(x.steps, set(strings.TrimPrefix(job, "synthetic-"), "--workload "+job))
	}
	return x
}

func (l *lab) ablation(s *study, flags string, x axis, lines ...setting) grid {
	s.Method = "`" + flags + "`"
	return l.grid(set("", flags), x, lines...)
}

// threeChanges is for all flows' mean, small flows' mean and their 99th percentile.
func threeChanges(a, b setting, g grid) string {
	return change(ratios(a, b, allMean, g)) + "; " + change(ratios(a, b, smallMean, g)) + "; " + change(ratios(a, b, smallP99, g))
}

func scheduling(l *lab) study {
	s := study{ID: "scheduling"}
	fixed, promoting := set("fp", "--scheme qclimb-fp --policy paper"), set("pp", "--scheme qclimb-pp --policy paper")
	predicted := scheme("pfabric-predicted")
	g := l.ablation(&s, testbed+" --load 0.5", jobAxis(), tightForest, fixed, promoting, predicted)
	s.add("Bounds against a fixed priority (FP)", "up to −16%; −70%; −97%", threeChanges(tightForest, fixed, g))
	s.add("Against climbing to an estimate (PP)", "up to −12%; −60%; −96%", threeChanges(tightForest, promoting, g))
	s.add("Against pFabric with estimates", "up to −19%; −87%; −98% (144 hosts)", threeChanges(tightForest, predicted, g))
	s.draw("Bounds against estimates", g.threeMetrics()...)
	return s
}

func recovery(l *lab) study {
	s := study{ID: "recovery"}
	tcp := set("tcp-style", "--scheme qclimb-tcp --policy paper --beta 0.9")
	ours, ourTCP := set("forest, our thresholds", "--scheme qclimb-forest --beta 0.9"), set("tcp-style, our thresholds", "--scheme qclimb-tcp --beta 0.9")
	g := l.ablation(&s, testbed+" --load 0.7", jobAxis(), tightForest, tcp, ours, ourTCP)
	s.add("Lanes against TCP-style recovery", "up to −11%; −46%; −94%", threeChanges(tightForest, tcp, g))
	s.add("The same, with our thresholds", "", threeChanges(ours, ourTCP, g))
	s.draw("Recovery", g.threeMetrics()...)
	return s
}

func lossDetection(l *lab) study {
	const flags = largeScale + " --count 6000 --workload synthetic-kmeans --load 0.7"
	s := study{ID: "losses", Method: "`" + flags + "`"}
	x := axis{"cause of loss", []setting{set("as it is", ""), set("no ECN", "--ecn-threshold 0"), set("100 KB buffer", "--buffer 100000 --ecn-threshold 84000"), set("0.1% at random", "--loss 0.001")}}
	grids := l.grid(set("", flags), x, tightForest, product)
	share := func(part, whole uint64) float64 { return 100 * float64(part) / float64(max(whole, 1)) }
	var panels []chart.Panel
	for line, outcomes := range grids.outcomes {
		p := chart.Panel{Title: grids.lines[line].name, XLabel: x.label, Lines: []chart.Line{{Name: "the paper's rule"}, {Name: "lanes"}}}
		for step, o := range outcomes {
			n, paper := o.Losses, ""
			if line+step == 0 {
				paper = "83 of 124"
			}
			s.add(grids.lines[line].name+": "+x.steps[step].name, paper, fmt.Sprintf("Of %d: %d by the paper's rule, %d by lanes", n.Events, n.PaperGap, n.Lanes))
			if n.Events > 0 {
				p.X = append(p.X, x.steps[step].name)
				p.Lines[0].Y, p.Lines[1].Y = append(p.Lines[0].Y, share(n.PaperGap, n.Events)), append(p.Lines[1].Y, share(n.Lanes, n.Events))
			}
		}
		panels = append(panels, p)
	}
	s.draw("Losses caught without a timeout, %", panels...)
	return s
}

func queues(l *lab) study {
	s := study{ID: "queues"}
	g := l.ablation(&s, pageRank+" --load 0.7", sweep("queues", "--queues", "2 4 8"), product, pias, tightForest)
	for i, step := range g.steps {
		s.add("The forest against PIAS, with "+step.name+" queues", []string{"−29%; −74%; −96%", "better", "better"}[i], threeChanges(tightForest, pias, g.only(i)))
	}
	s.add("Our default against PIAS, with 2 to 8", "", threeChanges(product, pias, g))
	s.draw("Queues", g.threeMetrics()...)
	return s
}

func slack(l *lab) study {
	s := study{ID: "slack"}
	g := l.ablation(&s, pageRank+" --load 0.7", sweep("slack, bytes", "--slack", "0 10000 100000 1000000 10000000"), tightForest, pias)
	means, best := g.values(tightForest, allMean), 0
	for i, mean := range means {
		if mean < means[best] {
			best = i
		}
	}
	s.add("The forest against PIAS, at any slack", "−4% to −18%; −49% to −62%; −16% to −93%", threeChanges(tightForest, pias, g))
	s.add("The best slack, in bytes", "100000", g.steps[best].name)
	s.draw("Slack", g.threeMetrics()...)
	return s
}

func depth(l *lab) study {
	s := study{ID: "depth"}
	g := l.ablation(&s, pageRank+" --load 0.5", sweep("depth of trees", "--depth", "1 5 10 15"), tightForest, pias)
	for i, step := range g.steps {
		paper := []string{"about 0%; much less; much less", "−16%; −50%; −94%", "better still", ""}[i]
		s.add("The forest against PIAS, at depth "+step.name, paper, threeChanges(tightForest, pias, g.only(i)))
	}
	s.draw("Depth", g.threeMetrics()...)
	return s
}

func mix(l *lab) study {
	s := study{ID: "mix"}
	allPIAS := set("pias", "--scheme pias --policy paper --pias-share 0")
	ours, ourPIAS := set("our default", "--scheme qclimb"), set("pias, our thresholds", "--scheme pias --pias-share 0")
	g := l.ablation(&s, pageRank+" --load 0.7", sweep("share of PIAS flows", "--pias-share", "0.8 0.5 0.2 0"), tightForest, allPIAS, ours, ourPIAS)
	for i, step := range g.steps {
		paper := []string{"small flows about −10%", "between", "between", "the best"}[i]
		s.add("Against PIAS alone, with a share of "+step.name+" left as PIAS", paper, threeChanges(tightForest, allPIAS, g.only(i)))
	}
	s.add("Our default against PIAS alone, at all these shares", "", threeChanges(ours, ourPIAS, g))
	s.draw("A mix with PIAS flows", g.threeMetrics()...)
	return s
}
