package papers

import (
	"bytes"
	"encoding/csv"
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/qclimb/qclimb/bench/internal/chart"
	"github.com/qclimb/qclimb/internal/lab/sim"
)

// outcome is a scheme's part of the JSON of "qclimb sim".
type outcome struct {
	Small, All struct {
		Mean float64 `json:"mean_us"`
		P99  float64 `json:"p99_us"`
	}
	Slowdown  float64 `json:"mean_slowdown"`
	Losses    sim.Losses
	Deadlines sim.Deadlines

	notes []string // on the traffic
}

type metric func(outcome) float64

func allMean(o outcome) float64   { return o.All.Mean }
func smallMean(o outcome) float64 { return o.Small.Mean }
func smallP99(o outcome) float64  { return o.Small.P99 }
func slowdown(o outcome) float64  { return o.Slowdown }
func onTime(o outcome) float64    { return 100 * o.Deadlines.Share }

func (l *lab) run(flags ...string) outcome {
	var report struct {
		Schemes []outcome
		Notes   []string
	}
	out := l.output(append(slices.Clone(flags), "--json")...)
	if err := json.Unmarshal(out, &report); err != nil || len(report.Schemes) != 1 {
		l.fail(fmt.Errorf("qclimb sim %s gave no report of one scheme", strings.Join(flags, " ")))
		return outcome{}
	}
	report.Schemes[0].notes = report.Notes
	return report.Schemes[0]
}

// perFlow returns a column of numbers for each name. An empty cell is 0.
func (l *lab) perFlow(flags ...string) map[string][]float64 {
	rows, err := csv.NewReader(bytes.NewReader(l.output(append(slices.Clone(flags), "--per-flow")...))).ReadAll()
	if err != nil || len(rows) < 2 {
		l.fail(fmt.Errorf("qclimb sim %s gave no flows", strings.Join(flags, " ")))
		return nil
	}
	columns := map[string][]float64{}
	for _, row := range rows[1:] {
		for i, name := range rows[0] {
			value, _ := strconv.ParseFloat(row[i], 64)
			columns[name] = append(columns[name], value)
		}
	}
	return columns
}

// setting is some flags under a name.
type setting struct {
	name  string
	flags []string
}

func set(name, flags string) setting { return setting{name, strings.Fields(flags)} }

func scheme(name string) setting { return set(name, "--scheme "+name) }

// axis is the settings along the x axis of a plot.
type axis struct {
	label string
	steps []setting
}

func sweep(label, flag, values string) axis {
	a := axis{label: label}
	for value := range strings.FieldsSeq(values) {
		a.steps = append(a.steps, set(value, flag+" "+value))
	}
	return a
}

// grid is the outcome of each line at each step of an axis.
type grid struct {
	setting
	axis
	lines    []setting
	outcomes [][]outcome
}

func (l *lab) grid(base setting, x axis, lines ...setting) grid {
	return grid{base, x, lines, each(len(lines), func(line int) []outcome {
		return each(len(x.steps), func(step int) outcome {
			return l.run(slices.Concat(base.flags, x.steps[step].flags, lines[line].flags)...)
		})
	})}
}

func (l *lab) grids(bases []setting, x axis, lines ...setting) []grid {
	return each(len(bases), func(i int) grid { return l.grid(bases[i], x, lines...) })
}

func (g grid) values(line setting, m metric) (values []float64) {
	for _, o := range g.outcomes[slices.IndexFunc(g.lines, func(s setting) bool { return s.name == line.name })] {
		values = append(values, m(o))
	}
	return values
}

// ratios returns a's figure over b's, at every step of every grid.
func ratios(a, b setting, m metric, grids ...grid) (all []float64) {
	for _, g := range grids {
		below := g.values(b, m)
		for i, above := range g.values(a, m) {
			all = append(all, above/below[i])
		}
	}
	return all
}

func (g grid) panel(title string, values func(line setting) []float64) chart.Panel {
	p := chart.Panel{Title: title, XLabel: g.label}
	for _, step := range g.steps {
		p.X = append(p.X, step.name)
	}
	for _, line := range g.lines {
		p.Lines = append(p.Lines, chart.Line{Name: line.name, Y: values(line)})
	}
	return p
}

func (g grid) plain(title string, m metric) chart.Panel {
	return g.panel(title, func(line setting) []float64 { return g.values(line, m) })
}

// relative has a panel for each grid, in which each line is over the base line.
func relative(base setting, m metric, grids []grid) (panels []chart.Panel) {
	for _, g := range grids {
		panels = append(panels, g.panel(g.name, func(line setting) []float64 { return ratios(line, base, m, g) }))
	}
	return panels
}

// threeMetrics shows one grid as the QCLIMB paper does.
func (g grid) threeMetrics() []chart.Panel {
	return []chart.Panel{g.plain("All flows: mean, µs", allMean), g.plain("Small flows: mean, µs", smallMean), g.plain("Small flows: p99, µs", smallP99)}
}

// change writes the range of some ratios as percentages more or less.
func change(ratios []float64) string {
	percent := func(ratio float64) string {
		return strings.NewReplacer("-0%", "0%", "+0%", "0%", "-", "−").Replace(fmt.Sprintf("%+.0f%%", 100*(ratio-1)))
	}
	low, high := percent(slices.Min(ratios)), percent(slices.Max(ratios))
	if low == high {
		return low
	}
	return low + " to " + high
}

// only returns the grid at one step.
func (g grid) only(step int) grid {
	one := grid{g.setting, axis{g.label, g.steps[step : step+1]}, g.lines, nil}
	for _, line := range g.outcomes {
		one.outcomes = append(one.outcomes, line[step:step+1])
	}
	return one
}
