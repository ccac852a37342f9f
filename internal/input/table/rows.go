package table

import (
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"strings"
)

// rowReader yields the rows below a header, each checked to line up with it.
type rowReader struct {
	header     header
	csv        *csv.Reader
	source     *meter
	named      int // cells of the header, up to its last name
	firstWidth int // cells of the first row
	lastLine   int // where the last row, or else the header, began
}

func newRowReader(body io.Reader, h header) *rowReader {
	source := &meter{r: body}
	return &rowReader{
		header:   h,
		csv:      newCSVReader(source, h.delimiter),
		source:   source,
		named:    filledWidth(h.names),
		lastLine: h.line,
	}
}

// next returns the next row that is not empty, valid until the next call.
func (r *rowReader) next() (row []string, line int, err error) {
	r.source.limit = r.csv.InputOffset() + maxRowBytes
	for {
		if row, err = r.csv.Read(); err != nil {
			return nil, 0, r.explain(err)
		}
		line, _ = r.csv.FieldPos(0)
		line += r.header.line
		if err := r.checkQuotes(row); err != nil {
			return nil, 0, fmt.Errorf("line %d: %w", line, err)
		}
		if trimAll(row); filledWidth(row) == 0 {
			continue
		}
		if err := r.checkWidth(row); err != nil {
			return nil, 0, fmt.Errorf("line %d: %s %w", line, quote(strings.Join(row, string(r.header.delimiter))), err)
		}
		r.lastLine = line
		return row, line, nil
	}
}

// checkWidth refuses a row whose cells may have slid into other columns.
func (r *rowReader) checkWidth(row []string) error {
	width, delimiter := len(row), r.header.delimiter
	if r.firstWidth == 0 {
		r.firstWidth = width
	}
	switch {
	case width < r.named:
		return fmt.Errorf("has %d of the header's %d cells: complete or remove the row, and separate cells with %q as the header does",
			width, r.named, delimiter)
	case filledWidth(row) > r.named:
		return fmt.Errorf("has %d cells but the header names %d: put quotes around a value that contains %q, or name every column",
			filledWidth(row), r.named, delimiter)
	case width != r.firstWidth && r.named > r.header.found:
		// An empty extra or optional column could take up the slide unseen.
		return fmt.Errorf("has %d cells but the first row has %d: put quotes around a value that contains %q, in either row",
			width, r.firstWidth, delimiter)
	}
	return nil
}

// checkQuotes refuses a cell that spans lines and has the delimiters of whole
// rows, which is what two stray quotes make of the rows between them.
func (r *rowReader) checkQuotes(row []string) error {
	for _, text := range row {
		if strings.IndexByte(text, '\n') < 0 {
			continue
		}
		if n := strings.Count(text, string(r.header.delimiter)); n > 0 && n%max(1, len(row)-1) == 0 {
			return fmt.Errorf("the quoted value %s seems to take in the rows below: close the quote, or remove the line break", quote(text))
		}
	}
	return nil
}

func (r *rowReader) explain(err error) error {
	parse, malformed := errors.AsType[*csv.ParseError](err)
	switch {
	case errors.Is(err, errRowTooLong):
		return fmt.Errorf("line %d: no row ends within the limit of 1 MiB after this line: close an open quote, or remove empty rows", r.lastLine)
	case !malformed:
		return err
	case errors.Is(err, csv.ErrBareQuote):
		return fmt.Errorf(`line %d: a quote (") stands inside a value, at byte %d: put the value in quotes and double those inside it`,
			r.header.line+parse.Line, parse.Column)
	}
	return fmt.Errorf(`line %d: a value opens with a quote (") but does not end with one: close it, and double any quotes inside it`,
		r.header.line+parse.StartLine)
}

func trimAll(cells []string) {
	for i, text := range cells {
		cells[i] = strings.TrimSpace(text)
	}
}

// filledWidth returns the number of cells up to the last that is not empty.
func filledWidth(cells []string) int {
	width := len(cells)
	for width > 0 && cells[width-1] == "" {
		width--
	}
	return width
}

var errRowTooLong = errors.New("row too long")

// meter keeps encoding/csv, which has no limit of its own, from gathering a
// whole file behind an open quote.
type meter struct {
	r           io.Reader
	read, limit int64
}

func (m *meter) Read(p []byte) (int, error) {
	if m.read > m.limit {
		return 0, errRowTooLong
	}
	n, err := m.r.Read(p)
	m.read += int64(n)
	return n, err
}
