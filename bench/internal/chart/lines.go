package chart

// Panel is one plot of a figure. Its y axis is linear.
type Panel struct {
	Title, XLabel string
	X             []string // evenly spaced
	Lines         []Line
}

// Line has a value for each X of its panel.
type Line struct {
	Name string
	Y    []float64
}

// Save draws a row of panels, which have the same lines, as a PNG file.
func Save(path, title string, panels []Panel) error {
	f := figure{title: title}
	for _, p := range panels {
		drawn := &panel{title: p.Title, xLabel: p.XLabel, names: p.X}
		for _, line := range p.Lines {
			s := series{peer: line.Name}
			for x, y := range line.Y {
				s.put(float64(x), y)
			}
			drawn.series = append(drawn.series, s)
		}
		f.panels = append(f.panels, drawn)
	}
	return f.save(path, 80)
}
