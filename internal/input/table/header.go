package table

import (
	"bufio"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
)

const delimiters = ",;\t"

// header is a line read as the names of columns.
type header struct {
	line      int
	text      string
	delimiter rune
	names     []string
	places    []int // of each wanted column in names, or -1
	found     int   // how many required columns have a place
}

// findHeader returns the first line that names every column, and the text below it.
func findHeader(text io.Reader, columns []Column) (header, io.Reader, error) {
	r := bufio.NewReader(text)
	var above []string
	var best header
	for len(above) < maxHeaderLine {
		line, err := r.ReadString('\n')
		if err != nil && !errors.Is(err, io.EOF) {
			return header{}, nil, err
		}
		// A tool that rewrites a file may keep its old byte-order mark as text.
		line = strings.Trim(line, "\n\ufeff")
		for _, delimiter := range delimiters {
			h := parseHeader(line, len(above)+1, delimiter, columns)
			if h.found == len(columns) {
				return h, r, errors.Join(h.checkUnique(columns), h.checkTitle(above, columns))
			}
			if h.found > best.found || best.text == "" && strings.TrimSpace(line) != "" {
				best = h
			}
		}
		above = append(above, line)
		if err != nil {
			return header{}, nil, best.explainMissing(columns, "")
		}
	}
	return header{}, nil, best.explainMissing(columns, fmt.Sprintf(" in the first %d lines", maxHeaderLine))
}

func parseHeader(text string, line int, delimiter rune, columns []Column) header {
	h := header{line: line, text: text, delimiter: delimiter, names: splitLine(text, delimiter)}
	for _, column := range columns {
		place := slices.IndexFunc(h.names, func(name string) bool { return isHeading(name, column) })
		h.places = append(h.places, place)
		if place >= 0 {
			h.found++
		}
	}
	return h
}

// splitLine returns the cells of a line that need not be valid CSV.
func splitLine(line string, delimiter rune) []string {
	r := newCSVReader(strings.NewReader(line), delimiter)
	r.LazyQuotes = true
	cells, _ := r.Read() // fails only on an empty line, which has no cells
	trimAll(cells)
	return cells
}

func newCSVReader(text io.Reader, delimiter rune) *csv.Reader {
	r := csv.NewReader(text)
	r.Comma = delimiter
	r.FieldsPerRecord = -1
	r.ReuseRecord = true
	r.TrimLeadingSpace = delimiter != '\t' // it would swallow empty cells
	return r
}

// isHeading reports whether text names the column, as do "Time", "time (s)", "First write",
// "firstWrite" and NumPy's "# time".
func isHeading(text string, column Column) bool {
	name, units := column.heading()
	text = underscores.Replace(strings.ToLower(strings.TrimLeft(text, "# ")))
	rest, ok := strings.CutPrefix(text, name)
	if !ok {
		rest, ok = strings.CutPrefix(text, strings.ReplaceAll(name, "_", ""))
	}
	if !ok || rest == "" {
		return ok
	}
	return strings.ContainsAny(rest[:1], "_([") && slices.Contains(units, strings.Trim(rest, "_()[]"))
}

var underscores = strings.NewReplacer(" ", "_", "-", "_")

func (h header) checkUnique(columns []Column) error {
	for i, column := range columns {
		for place, name := range h.names {
			if first := h.places[i]; place > first && isHeading(name, column) {
				return fmt.Errorf("line %d: columns %d and %d, %s and %s, have the same name: rename or remove one",
					h.line, first+1, place+1, quote(h.names[first]), quote(name))
			}
		}
	}
	return nil
}

// checkTitle refuses to skip data, such as sorting leaves above a header.
func (h header) checkTitle(above []string, columns []Column) error {
	for i, line := range above {
		if h.fits(splitLine(line, h.delimiter), columns) {
			return fmt.Errorf("line %d: %s is a row of data above the header: move the header up from line %d",
				i+1, quote(line), h.line)
		}
	}
	return nil
}

func (h header) fits(row []string, columns []Column) bool {
	for i, place := range h.places {
		if place >= len(row) || !columns[i].fits(row[place]) {
			return false
		}
	}
	return true
}

// explainMissing says why h, the likeliest line of those searched, is no header.
func (h header) explainMissing(columns []Column, searched string) error {
	var all, missing []string
	for i, column := range columns {
		name, units := column.heading()
		all = append(all, name)
		if h.found > 0 && h.places[i] < 0 {
			if len(units) > 0 {
				name += " (" + units[0] + ")"
			}
			missing = append(missing, name)
		}
	}
	want := strings.Join(all, ",")
	switch {
	case h.text == "":
		return fmt.Errorf("the file is empty%s: it needs the header %s and rows below it", searched, want)
	case h.found == 0:
		return fmt.Errorf("line %d: %s is not a header, and none follows%s: begin the file with %s, separated by commas, semicolons or tabs",
			h.line, quote(h.text), searched, want)
	}
	return fmt.Errorf("line %d: the header %s has no column for %s: add or rename columns to have %s",
		h.line, quote(h.text), strings.Join(missing, " or "), want)
}

func isOptional(column Column) bool {
	_, is := column.(interface{ optional() })
	return is
}

// addOptional returns the columns found so far, and then the optional ones of all that the header names.
func (h *header) addOptional(found, all []Column) ([]Column, error) {
	for _, column := range all {
		if !isOptional(column) {
			continue
		}
		name, units := column.heading()
		place := slices.IndexFunc(h.names, func(text string) bool { return isHeading(text, column) })
		alike := slices.IndexFunc(h.names, func(text string) bool { return strings.HasPrefix(strings.ToLower(text), name) })
		// A size or a text whose name only begins alike, such as request_id, is an extra column.
		_, hasOtherUnits := column.(*Durations)
		if place >= 0 {
			found, h.places = append(found, column), append(h.places, place)
		} else if alike >= 0 && hasOtherUnits { // to pass over it would lose it unseen
			return nil, fmt.Errorf("line %d: the column %s would be ignored: call it %s and give it in %s, or rename it",
				h.line, quote(h.names[alike]), name, units[0])
		}
	}
	return found, h.checkUnique(found)
}
