package predict

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/qclimb/qclimb/predict/internal/model"
)

// What the trace reader takes. docs/formats.md lists these limits.
const (
	maxTraceRows  = 10_000_000
	maxTraceBytes = 1 << 30
	maxTraceSize  = 512 << 30
)

const (
	header        = "time,peer,size,first_write,request,label\n"
	maxNameLength = 255
	chunkSize     = 64 << 10
)

var errTraceFull = errors.New("a trace holds at most 10,000,000 flows and 1 GiB")

// A traceWriter writes whole rows of CSV. After an error it only counts flows.
type traceWriter struct {
	out                 io.Writer
	chunk               []byte
	chunkRows           int
	rowsLeft, bytesLeft int
	unwritten           int64
	err                 error
}

func newTraceWriter(out io.Writer) *traceWriter {
	return &traceWriter{out: out, chunk: []byte(header), rowsLeft: maxTraceRows, bytesLeft: maxTraceBytes - len(header)}
}

func (w *traceWriter) write(flows []Flow) {
	for _, f := range flows {
		if w.err != nil || !w.add(f) {
			w.unwritten++
		}
	}
	w.flush()
}

func (w *traceWriter) add(f Flow) (added bool) {
	longer := appendRow(w.chunk, f)
	w.rowsLeft--
	w.bytesLeft -= len(longer) - len(w.chunk)
	if w.rowsLeft < 0 || w.bytesLeft < 0 {
		w.err = errTraceFull
		return false
	}
	w.chunk = longer
	w.chunkRows++
	if len(w.chunk) >= chunkSize {
		w.flush()
	}
	return true
}

func (w *traceWriter) flush() {
	if len(w.chunk) == 0 {
		return
	}
	if n, err := w.out.Write(w.chunk); err != nil {
		w.err = err
		w.unwritten += int64(min(bytes.Count(w.chunk[n:], []byte{'\n'}), w.chunkRows))
	}
	w.chunk, w.chunkRows = w.chunk[:0], 0
}

func appendRow(b []byte, f Flow) []byte {
	if f.Time < 0 {
		b = append(b, '-')
	}
	b = strconv.AppendInt(b, int64(f.Time.Abs()/time.Second), 10)
	// A leading 1 keeps the fraction's zeros, and then makes way for the point.
	point := len(b)
	b = strconv.AppendInt(b, int64(time.Second+f.Time.Abs()%time.Second), 10)
	b[point] = '.'
	b = append(b, ',')
	if isPlain(f.Peer) {
		b = append(b, f.Peer...)
	} else {
		b = fmt.Appendf(b, "peer-%016x", model.IDOf(f.Peer))
	}
	for _, bytes := range [...]int64{f.Size, f.FirstWrite, f.Request} {
		b = strconv.AppendInt(append(b, ','), min(max(bytes, 0), maxTraceSize), 10)
	}
	label := f.Label
	if !isPlainLabel(label) {
		label = model.LabelAlias(label)
	}
	return append(append(append(b, ','), label...), '\n')
}

// isPlainLabel is like isPlain, for text that may have several words. A spreadsheet
// might take what begins with neither a letter nor a slash for a number or a date.
func isPlainLabel(label string) bool {
	if label == "" {
		return true
	}
	for word := range strings.SplitSeq(label, " ") {
		if word == "" || !isPlain(word) {
			return false
		}
	}
	return len(label) <= maxNameLength && (label[0] == '/' || unicode.IsLetter(rune(label[0])))
}

// isPlain reports whether a name reads back unchanged and is no formula, as is true of any address.
func isPlain(name string) bool {
	for i := range len(name) {
		if c := name[i]; c <= ' ' || c > '~' || c == ',' || c == ';' || c == '"' {
			return false
		}
	}
	return len(name) <= maxNameLength && strings.IndexAny(name, "=+-@") != 0
}
