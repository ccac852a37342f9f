package papers

func ads(l *lab) study {
	s := study{ID: "ads"}
	optimal, srpt := scheme("ads"), set("srpt (pfabric)", "--scheme pfabric")
	split8, split24 := set("equal split, 8", "--scheme equal-split"), set("equal split, 24", "--scheme equal-split --queues 24")
	g := l.ablation(&s, "--topology star:16 --pattern gather --workload ads-messages --count 10000 --delay 1us", loads, optimal, srpt, split8, split24, product)
	both := func(a, b setting) string {
		return change(ratios(a, b, allMean, g)) + "; " + change(ratios(a, b, slowdown, g))
	}
	s.add("Eight optimal queues against SRPT", "very close in both", both(optimal, srpt))
	s.add("Against equal split with 8", "a much lower slowdown", both(optimal, split8))
	s.add("Against equal split with 24", "a lower slowdown", both(optimal, split24))
	s.add("Our default against SRPT", "", both(product, srpt))
	s.draw("ADS on one link", g.plain("Mean, µs", allMean), g.plain("Mean slowdown", slowdown))
	return s
}

func nos2(l *lab) study {
	const search, mining = "--workload web-search --count 4000", "--workload data-mining --count 1000"
	s := study{ID: "nos2", Method: "`--preset nos2-120`, with `" + search + "` and `" + mining + "`"}
	two, dctcp, ourPIAS := scheme("nos2"), scheme("dctcp"), set("pias, our thresholds", "--scheme pias")
	bases := []setting{set("web-search", "--preset nos2-120 "+search), set("data-mining", "--preset nos2-120 "+mining)}
	grids := l.grids(bases, sweep("load", "--load", "0.5 0.8"), two, pias, ourPIAS, dctcp)
	for _, g := range grids {
		s.add("NOS2 against PIAS with eight queues: "+g.name, "very close in the mean", threeChanges(two, pias, g))
		s.add("Against PIAS with our thresholds", "", threeChanges(two, ourPIAS, g))
		s.add("Against DCTCP", "a lower mean", threeChanges(two, dctcp, g))
	}
	s.draw("Mean of all flows, over DCTCP's", relative(dctcp, allMean, grids)...)
	return s
}
