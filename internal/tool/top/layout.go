package top

import (
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/qclimb/qclimb/internal/status"
)

const (
	// maxCell bounds all but a line's last, since every row is padded to the widest. An IPv6 address fits.
	maxCell = 64
	// leastLabel is how much of the last column is worth more than any detail.
	leastLabel = 12
	gap        = "  "
)

// Size is a terminal's, in characters. Zero is no bound.
type Size struct{ Width, Height int }

// Lines lays a report out.
func Lines(r *status.Report, size Size) []string {
	const headings = 3
	lines, tables := []string{r.Summary()}, r.Tables()
	tables = slices.DeleteFunc(tables, func(t status.Table) bool { return len(t.Rows) == 0 })
	for i, t := range tables {
		if left := len(tables) - i; size.Height > 0 { // what one table leaves of its share goes to the next
			t.Rows = t.Rows[:min(len(t.Rows), max((size.Height-len(lines))/left-headings, 1))]
		}
		lines = append(append(lines, "", t.Title), align(t, size.Width)...)
	}
	if size.Height > 0 {
		lines = lines[:min(len(lines), size.Height)]
	}
	for i := range lines {
		lines[i] = clip(lines[i], size.Width)
	}
	return lines
}

func align(t status.Table, width int) (lines []string) {
	var names []string
	for _, c := range t.Columns {
		names = append(names, strings.ToUpper(c.Name))
	}
	rows := append([][]string{names}, t.Rows...)
	widths := fit(t.Columns, rows, width)
	for _, row := range rows {
		var line strings.Builder
		for i, cell := range row {
			switch padding := strings.Repeat(" ", max(widths[i]-utf8.RuneCountInString(cell), 0)); {
			case widths[i] == 0:
			case t.Columns[i].Number:
				line.WriteString(padding + clip(cell, maxCell) + gap)
			case i == len(row)-1:
				line.WriteString(cell)
			default:
				line.WriteString(clip(cell, maxCell) + padding + gap)
			}
		}
		lines = append(lines, strings.TrimRight(line.String(), " "))
	}
	return lines
}

// fit returns each column's width, which is 0 for the details that must be left out. The leftmost go first.
func fit(columns []status.Column, rows [][]string, width int) []int {
	widths, total := make([]int, len(columns)), -len(gap)
	for i := range columns {
		for _, row := range rows {
			widths[i] = max(widths[i], min(utf8.RuneCountInString(row[i]), maxCell))
		}
		total += widths[i] + len(gap)
	}
	total -= max(widths[len(widths)-1]-leastLabel, 0)
	for i, c := range columns {
		if width > 0 && total > width && c.Detail {
			total, widths[i] = total-widths[i]-len(gap), 0
		}
	}
	return widths
}

// clip cuts text to so many characters, unless that is 0.
func clip(text string, width int) string {
	if width <= 0 || utf8.RuneCountInString(text) <= width {
		return text
	}
	return string([]rune(text)[:width-1]) + "…"
}
