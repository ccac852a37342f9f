package trace

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/qclimb/qclimb/internal/input/table"
)

const (
	logTimeLayout = "02/Jan/2006:15:04:05 -0700"
	maxLogLine    = 64 << 10
	maxLogLabel   = 256
	// maxLogNames bounds the distinct clients and paths together. Further paths go unlabelled.
	maxLogNames = 64 << 20
	// busyLog is how many replies in a second make a burst when they all have that second's time.
	busyLog = 10
)

// logStart is how a line of the common log format begins, perhaps behind a virtual host. The combined format only adds to its end.
var logStart = regexp.MustCompile(`^\s*[^\s,;"]+ [^\s,;"]+ [^\n"]+ \[\d\d/[A-Z][a-z]{2}/\d{4}:\d\d:\d\d:\d\d[^\]\n]*\] "`)

// logLike finds a log that has another form of time, or a stray first line, so that its error speaks of logs and not of CSV.
var logLike = regexp.MustCompile(`(?m)^[^\s,;"]+ [^\s,;"]+ [^\n"]+ \[[^\]\n]+\] "[A-Z]+ `)

var errLogLine = errors.New(`it is not in the common or combined log format, host ident user [time] "request" status bytes: mend or remove it`)

func isAccessLog(text *bufio.Reader) bool {
	head, _ := text.Peek(text.Size()) // an error here comes again from the next read
	return logStart.Match(head) || logLike.Match(head)
}

// logReader makes a flow of each reply in a web server's access log. Its peer is the client, and its label the method and path.
type logReader struct {
	flows     []Flow
	origin    time.Time
	earliest  time.Duration
	empty     int
	names     map[string]string
	nameBytes int
}

func readAccessLog(text io.Reader, warn func(string)) ([]Flow, error) {
	r, lines, number := logReader{names: map[string]string{}}, bufio.NewScanner(text), 1
	lines.Buffer(nil, maxLogLine)
	lines.Split(scanAnyLine)
	for ; lines.Scan(); number++ {
		if err := r.add(strings.TrimSpace(lines.Text())); err != nil {
			return nil, fmt.Errorf("line %d: %w", number, err)
		}
	}
	switch err := lines.Err(); {
	case errors.Is(err, bufio.ErrTooLong):
		return nil, fmt.Errorf("line %d is over the limit of 64 KiB: remove it", number)
	case err != nil:
		return nil, err
	case len(r.flows) == 0:
		return nil, fmt.Errorf("all %d replies in the access log are empty, so it has no flow", r.empty)
	case r.empty > 0:
		warn(fmt.Sprintf("skipped %d of %d replies, which were empty", r.empty, r.empty+len(r.flows)))
	}
	for i := range r.flows {
		r.flows[i].Time -= r.earliest
	}
	if crowd := meanCrowd(r.flows); crowd >= busyLog {
		warn(fmt.Sprintf("its times are whole seconds, so about %d replies seem to start at once, and a replay is burstier than the traffic was", crowd))
	}
	return r.flows, nil
}

// meanCrowd returns the mean number of flows in a second, or 0 if their times are finer than that.
func meanCrowd(flows []Flow) int64 {
	var last time.Duration
	for _, f := range flows {
		if f.Time%time.Second != 0 {
			return 0
		}
		last = max(last, f.Time)
	}
	return int64(len(flows)) / int64(last/time.Second+1)
}

// scanAnyLine is bufio.ScanLines, but a lone CR ends a line too.
func scanAnyLine(data []byte, atEOF bool) (advance int, line []byte, err error) {
	if i := bytes.IndexAny(data, "\r\n"); i >= 0 && data[i] == '\r' && i+1 < len(data) && data[i+1] != '\n' {
		return i + 1, data[:i], nil
	}
	return bufio.ScanLines(data, atEOF)
}

func (r *logReader) add(line string) error {
	if line == "" {
		return nil
	}
	client, stamp, request, size, ok := splitLogLine(line)
	if !ok {
		return errLogLine
	}
	at, err := time.Parse(logTimeLayout, stamp)
	if err != nil {
		return fmt.Errorf("the time %.40q is not like 10/Oct/2024:13:55:36 -0700", stamp)
	}
	bytes, err := strconv.ParseInt(size, 10, 64)
	switch {
	case size == "-" || err == nil && bytes == 0:
		r.empty++
		return nil
	case err != nil || bytes < 0 || bytes > table.MaxSize:
		return fmt.Errorf("the size %.40q is not a number of bytes up to 512 GiB", size)
	case len(r.flows) == table.MaxRows:
		return fmt.Errorf("the log is over the limit of %d flows: give a part of it", table.MaxRows)
	case len(r.flows) == 0:
		r.origin = at
	}
	const century = 100 * 365 * 24 * time.Hour
	since := at.Sub(r.origin)
	if since.Abs() > century {
		return fmt.Errorf("the time %.40q is over a century from the first", stamp)
	}
	peer, kept := r.keep(client, maxLogNames)
	if !kept {
		return errors.New("the clients' names together are over the limit of 64 MiB: give a part of the log")
	}
	label, _ := r.keep(labelOf(request), maxLogNames/2)
	r.earliest, r.flows = min(r.earliest, since), append(r.flows, Flow{Time: since, Peer: peer, Size: bytes, Index: len(r.flows), Label: label})
	return nil
}

// keep returns the one copy of a name, unless a new one would take them all past so many bytes.
func (r *logReader) keep(name string, most int) (copied string, kept bool) {
	name = strings.ToValidUTF8(name, "\uFFFD")
	if known, found := r.names[name]; found || r.nameBytes+len(name) > most {
		return known, found
	}
	name = strings.Clone(name)
	r.names[name], r.nameBytes = name, r.nameBytes+len(name)
	return name, true
}

func splitLogLine(line string) (client, stamp, request, size string, ok bool) {
	head, rest, found := strings.Cut(line, `] "`)
	open := strings.LastIndex(head, " [")
	if !found || open < 0 {
		return "", "", "", "", false
	}
	end := 0
	for ; end < len(rest) && rest[end] != '"'; end++ {
		if rest[end] == '\\' {
			end++
		}
	}
	who, after := strings.Fields(head[:open]), strings.Fields(rest[min(end+1, len(rest)):])
	if len(who) < 3 || len(after) < 2 {
		return "", "", "", "", false
	}
	if len(who) > 3 && who[1] != "-" { // Apache's vhost_combined; otherwise the user's name has a space
		who = who[1:]
	}
	return who[0], head[open+2:], rest[:end], after[1], true
}

// labelOf returns a request line's method and path, without the query, as the HTTP adapter does.
func labelOf(request string) string {
	method, rest, _ := strings.Cut(request, " ")
	target, _, found := strings.Cut(rest, " ")
	if !found {
		return ""
	}
	path, _, _ := strings.Cut(target, "?")
	return request[:min(len(method)+1+len(path), maxLogLabel)]
}
