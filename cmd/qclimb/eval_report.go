package main

import (
	"fmt"
	"io"
	"math"
	"strings"

	"github.com/qclimb/qclimb/internal/lab/fct"
	"github.com/qclimb/qclimb/predict"
)

type evalReport struct {
	Model      string       `json:"model"`
	Beta       float64      `json:"beta"`
	Flows      int          `json:"trace_flows"`
	Small      classScore   `json:"small"`
	Medium     classScore   `json:"medium"`
	Large      classScore   `json:"large"`
	All        classScore   `json:"all"`
	Load       float64      `json:"load"`
	Completion []completion `json:"mean_completion"`
	GapClosed  *float64     `json:"gap_closed"`
}

// A classScore judges the bounds of one size class. With no flows its shares are nil.
type classScore struct {
	Flows     int      `json:"flows"`
	Missed    int      `json:"missed"`
	Coverage  *float64 `json:"coverage"`
	Tightness *float64 `json:"tightness"`
	Trusted   *float64 `json:"trusted"`
}

func (r *evalReport) score(predictions []predict.Prediction) {
	between := func(least, most int64) classScore {
		var class []predict.Prediction
		for _, p := range predictions {
			if least <= p.Size && p.Size <= most {
				class = append(class, p)
			}
		}
		if len(class) == 0 {
			return classScore{}
		}
		s := predict.Evaluate(class)
		return classScore{s.Flows, int(math.Round((1 - s.Coverage) * float64(s.Flows))), &s.Coverage, &s.Tightness, &s.Trusted}
	}
	r.Small = between(0, fct.SmallBelow-1)
	r.Medium = between(fct.SmallBelow, fct.LargeAbove)
	r.Large = between(fct.LargeAbove+1, math.MaxInt64)
	r.All = between(0, math.MaxInt64)
}

func (r *evalReport) writeText(out io.Writer) error {
	var b strings.Builder
	fmt.Fprintf(&b, "The %s model (beta %v), on the last %d of %d flows\n\n", r.Model, r.Beta, r.All.Flows, r.Flows)
	const classRow = "%-26s %8v %7v %9s %10s %8s\n"
	fmt.Fprintf(&b, classRow, "Size", "flows", "missed", "coverage", "tightness", "trusted")
	class := func(name string, c classScore) {
		fmt.Fprintf(&b, classRow, name, c.Flows, c.Missed,
			figureOrDash("%.2f%%", 100, c.Coverage), figureOrDash("%.3f", 1, c.Tightness), figureOrDash("%.0f%%", 100, c.Trusted))
	}
	class("small (under 100 KB)", r.Small)
	class("medium", r.Medium)
	class("large (over 10 MB)", r.Large)
	class("all", r.All)
	b.WriteString(`
Coverage is the share of flows within their bounds. Tightness is the median of
lower bound over size. Trusted is the share that the guard let the model steer.
`)
	fmt.Fprintf(&b, "\nMean completion time over PIAS's, in a model of one link at load %v\n\n", r.Load)
	const schemeRow = "%-26s %8s %7s\n"
	fmt.Fprintf(&b, schemeRow, "Tagging", "all", "small")
	for i, c := range r.Completion {
		fmt.Fprintf(&b, schemeRow, taggings[i].title, figureOrDash("%.2f", 1, &c.All), figureOrDash("%.2f", 1, c.Small))
	}
	fmt.Fprintf(&b, "\nShare of the gap from PIAS to exact sizes that the forest alone closes: %s\n", figureOrDash("%.0f%%", 100, r.GapClosed))
	_, err := io.WriteString(out, b.String())
	return err
}

func figureOrDash(format string, scale float64, value *float64) string {
	if value == nil {
		return "-"
	}
	return fmt.Sprintf(format, *value*scale)
}
