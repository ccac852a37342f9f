package chart

import (
	"fmt"
	"image/color"
	"math"
	"slices"
	"strconv"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

// series is one peer's line. YErrors may be nil.
type series struct {
	peer string
	plotter.XYs
	plotter.YErrors
}

// add refuses a point that a logarithmic axis cannot hold.
func (s *series) add(x, y float64) bool {
	ok := x > 0 && y > 0 && !math.IsInf(y, 0)
	if ok {
		s.put(x, y)
	}
	return ok
}

func (s *series) put(x, y float64) { s.XYs = append(s.XYs, plotter.XY{X: x, Y: y}) }

// panel has a logarithmic y axis, and a logarithmic x axis too if that is of bytes.
type panel struct {
	title, xLabel string
	bytes         bool
	names         []string // if set, x counts these from 0, and y is linear
	series        []series
}

func (p *panel) empty() bool {
	return !slices.ContainsFunc(p.series, func(s series) bool { return len(s.XYs) > 1 })
}

func (p *panel) plot() (*plot.Plot, error) {
	out := plot.New()
	out.Title.Text, out.Title.Padding, out.X.Label.Text = p.title, 6, p.xLabel
	out.Title.TextStyle.Font, out.X.Label.TextStyle.Font = sans(12), sans(11)
	out.X.Tick.Label.Font, out.Y.Tick.Label.Font = sans(10), sans(10)
	if p.names == nil {
		out.Y.Scale, out.Y.Tick.Marker = plot.LogScale{}, plot.TickerFunc(numberTicks)
	}
	if p.bytes {
		out.X.Scale, out.X.Tick.Marker = plot.LogScale{}, plot.TickerFunc(byteTicks)
	} else {
		out.X.Tick.Marker = p.pointTicks()
	}
	grid := plotter.NewGrid()
	grid.Vertical.Color, grid.Horizontal.Color = color.Gray{230}, color.Gray{230}
	out.Add(grid)
	for i, s := range slices.Backward(p.series) { // the first goes on top
		if len(s.XYs) == 0 {
			continue
		}
		line, points, err := plotter.NewLinePoints(s.XYs)
		if err != nil {
			return nil, err
		}
		line.LineStyle, points.GlyphStyle = styleOf(s.peer, i)
		out.Add(line, points)
		if s.YErrors != nil {
			bars, err := plotter.NewYErrorBars(s)
			if err != nil {
				return nil, err
			}
			bars.Color = line.Color
			out.Add(bars)
		}
	}
	if p.names == nil {
		out.Y.Min, out.Y.Max = out.Y.Min/1.15, out.Y.Max*1.15
	} else {
		margin := max(out.Y.Max-out.Y.Min, out.Y.Max/10) / 10
		out.X.Min, out.X.Max, out.Y.Min, out.Y.Max = out.X.Min-0.3, out.X.Max+0.3, max(out.Y.Min-margin, 0), out.Y.Max+margin
	}
	return out, nil
}

func (p *panel) pointTicks() (ticks plot.ConstantTicks) {
	if p.names != nil {
		for x, name := range p.names {
			ticks = append(ticks, plot.Tick{Value: float64(x), Label: name})
		}
		return ticks
	}
	for _, s := range p.series {
		for _, point := range s.XYs {
			if tick := (plot.Tick{Value: point.X, Label: fmt.Sprint(point.X)}); !slices.Contains(ticks, tick) {
				ticks = append(ticks, tick)
			}
		}
	}
	return ticks
}

// numberTicks labels more steps of each decade when there are fewer decades.
func numberTicks(low, high float64) []plot.Tick {
	steps := []float64{1}
	if high/low < 10 {
		steps = []float64{1, 1.5, 2, 3, 4, 5, 7}
	} else if high/low < 1000 {
		steps = []float64{1, 2, 5}
	}
	return logTicks(low, high, steps, func(v float64) string { return strconv.FormatFloat(v, 'f', -1, 32) })
}

func byteTicks(low, high float64) []plot.Tick {
	steps := []float64{1}
	if high/low < 100 {
		steps = []float64{1, 3}
	}
	return logTicks(low, high, steps, func(v float64) string {
		units := []string{"B", "KB", "MB", "GB"}
		for ; v >= 1000 && len(units) > 1; units = units[1:] {
			v /= 1000
		}
		return fmt.Sprint(v, " ", units[0])
	})
}

func logTicks(low, high float64, steps []float64, label func(float64) string) (ticks []plot.Tick) {
	for power := int(math.Floor(math.Log10(low))); math.Pow10(power) <= high; power++ {
		for _, step := range steps {
			if v := step * math.Pow10(power); v >= low && v <= high {
				ticks = append(ticks, plot.Tick{Value: v, Label: label(v)})
			}
		}
	}
	return ticks
}

// The colours are Okabe and Ito's, which colour-blind readers can tell apart.
// The main peers keep theirs in every figure.
var (
	ownColours = map[string]color.RGBA{"qclimb": {0, 114, 178, 255}, "oracle": {0, 0, 0, 255}, "cubic-ecn": {213, 94, 0, 255}}
	colours    = []color.RGBA{{86, 180, 233, 255}, {0, 158, 115, 255}, {204, 121, 167, 255}, {230, 159, 0, 255}, {130, 130, 130, 255}, {110, 60, 160, 255}}
	shapes     = []draw.GlyphDrawer{draw.CircleGlyph{}, draw.RingGlyph{}, draw.BoxGlyph{}, draw.PyramidGlyph{}, draw.CrossGlyph{}, draw.SquareGlyph{}, draw.TriangleGlyph{}}
)

func styleOf(peer string, place int) (draw.LineStyle, draw.GlyphStyle) {
	colour, ok := ownColours[peer]
	if !ok {
		colour = colours[place%len(colours)]
	}
	line := draw.LineStyle{Color: colour, Width: 1.3}
	switch peer {
	case "qclimb":
		line.Width = 2.4
	case "oracle":
		line.Dashes = []vg.Length{4, 3}
	}
	return line, draw.GlyphStyle{Color: colour, Radius: 2.8, Shape: shapes[place%len(shapes)]}
}

func sans(size vg.Length) font.Font {
	return font.Font{Typeface: "Liberation", Variant: "Sans", Size: size}
}

func textStyle(size vg.Length) draw.TextStyle {
	return draw.TextStyle{Color: color.Black, Font: sans(size), YAlign: draw.YCenter, Handler: plot.DefaultTextHandler}
}

// drawLegend puts the peers in one centred row, where they hide no line.
func drawLegend(page draw.Canvas, all []series, y vg.Length) {
	const sample, gap = 22, 5
	style := textStyle(min(11, 90/vg.Length(len(all))))
	x := page.Center().X
	for _, s := range all {
		x -= (sample + 3*gap + style.Width(s.peer)) / 2
	}
	for i, s := range all {
		line, glyph := styleOf(s.peer, i)
		page.StrokeLine2(line, x, y, x+sample, y)
		page.DrawGlyph(glyph, vg.Point{X: x + sample/2, Y: y})
		page.FillText(style, vg.Point{X: x + sample + gap, Y: y}, s.peer)
		x += sample + 3*gap + style.Width(s.peer)
	}
}
