package papers

import (
	"path/filepath"
	"strings"
)

// isSpark picks the traces that are held to the QCLIMB paper's figures one by one, since its own are of Spark.
func isSpark(path string) bool { return strings.HasPrefix(filepath.Base(path), "spark") }

// sparkGrids replays each such trace whole, and gives it a column.
func (l *lab) sparkGrids(s *study, flags string, x axis, lines ...setting) []grid {
	s.Method = "`" + flags + " --trace FILE`"
	var bases []setting
	for _, path := range l.traces {
		if isSpark(path) {
			bases = append(bases, setting{plainName(path), append(strings.Fields(flags), "--trace", path)})
			s.Columns = append(s.Columns, plainName(path))
		}
	}
	grids := l.grids(bases, x, lines...)
	s.warn(grids)
	return grids
}

// addEach adds a claim with a cell for each grid.
func (s *study) addEach(what, paper string, grids []grid, cell func(grid) string) {
	var cells []string
	for _, g := range grids {
		cells = append(cells, cell(g))
	}
	s.add(what, paper, strings.Join(cells, " | "))
}

func sparkAtScale(l *lab) study {
	s := study{ID: "spark"}
	grids := l.sparkGrids(&s, largeScale, loads, product, pias, forest, tightForest, precise, pFabric)
	if len(grids) == 0 {
		return s
	}
	row := func(what, paper string, a, b setting, m metric) {
		s.addEach(what, paper, grids, func(g grid) string { return change(ratios(a, b, m, g)) })
	}
	row("The forest against PIAS: mean of all flows", "−17% to −48%, −9% to −38%, −38% to −50%", forest, pias, allMean)
	row("Mean of small flows", "to −30%, −35%, −47%", forest, pias, smallMean)
	row("Their 99th percentile", "to −62%, −55%, −43%", forest, pias, smallP99)
	row("With β 0.9: mean of all flows", "", tightForest, pias, allMean)
	row("Mean of small flows", "", tightForest, pias, smallMean)
	row("PS against PIAS: mean of all flows", "", precise, pias, allMean)
	row("The forest against PS: mean of all flows", "0% to +1%, +2% to +6%, more", forest, precise, allMean)
	row("The forest against pFabric: mean of all flows", "+12% to +17%, +5% to +13%, more", forest, pFabric, allMean)
	row("Our default against PIAS: mean of all flows", "", product, pias, allMean)
	row("Our default against pFabric: mean of all flows", "", product, pFabric, allMean)
	s.draw("Mean of all flows, over PIAS's", relative(pias, allMean, grids)...)
	return s
}

func sparkOnTestbed(l *lab) study {
	s := study{ID: "spark-testbed"}
	tcp, fixed := set("tcp-style", "--scheme qclimb-tcp --policy paper --beta 0.9"), set("fp", "--scheme qclimb-fp --policy paper")
	promoting := set("pp", "--scheme qclimb-pp --policy paper")
	ours, ourPIAS := set("forest, our thresholds", "--scheme qclimb-forest --beta 0.9"), set("pias, our thresholds", "--scheme pias")
	once := axis{steps: []setting{{}}}
	grids := l.sparkGrids(&s, "--preset qclimb-testbed --load 0.7", once, pias, forest, tightForest, precise, tcp, fixed, promoting, ours, ourPIAS)
	if len(grids) == 0 {
		return s
	}
	row := func(what, paper string, a, b setting) {
		s.addEach(what, paper, grids, func(g grid) string { return threeChanges(a, b, g) })
	}
	row("The forest against PIAS", "up to −23%; −88%; −97%", forest, pias)
	row("With β 0.9", "", tightForest, pias)
	row("With β 0.9, and our thresholds for both", "", ours, ourPIAS)
	row("PS against PIAS", "", precise, pias)
	row("Bounds at β 0.9 against FP", "up to −16%; −70%; −97%", tightForest, fixed)
	row("Against PP", "up to −12%; −60%; −96%", tightForest, promoting)
	row("Lanes against TCP-style recovery, at β 0.9", "up to −11%; −46%; −94%", tightForest, tcp)
	return s
}
