// Package trace reads records of flows from time,peer,size CSV files, web servers' access logs and packet captures.
// docs/formats.md describes the formats and their limits.
package trace

import (
	"bufio"
	"cmp"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/qclimb/qclimb/internal/input/capture"
	"github.com/qclimb/qclimb/internal/input/table"
	"github.com/qclimb/qclimb/internal/input/textfile"
)

// Flow is one message sent to a peer.
type Flow struct {
	Time  time.Duration // since the earliest flow
	Peer  string        // any UTF-8, so escape it on output
	Size  int64         // in bytes, at least 1
	Index int           // place among the file's flows, from 0

	// These are what its sender knew as it began, or zero. predict.Hints describes them.
	FirstWrite, Request int64
	Label               string
}

// ReadFile reads the trace at path, or standard input if path is "-".
func ReadFile(path string) ([]Flow, error) { return ReadFileAndWarn(path, func(string) {}) }

// ReadFileAndWarn is ReadFile, and tells warn of whatever the flows lack.
func ReadFileAndWarn(path string, warn func(string)) ([]Flow, error) {
	r, name, err := textfile.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = r.Close() }()
	return read(r, name, func(warning string) { warn(name + ": " + warning) })
}

// Read returns a trace's flows, at least one, stably sorted by time.
// Errors begin with name.
func Read(r io.Reader, name string) ([]Flow, error) { return read(r, name, func(string) {}) }

func read(r io.Reader, name string, warn func(string)) ([]Flow, error) {
	flows, err := readUnsorted(r, warn)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	slices.SortFunc(flows, func(a, b Flow) int {
		return cmp.Or(cmp.Compare(a.Time, b.Time), cmp.Compare(a.Index, b.Index))
	})
	return flows, nil
}

func readUnsorted(r io.Reader, warn func(string)) ([]Flow, error) {
	content, err := textfile.Decompress(r)
	if err != nil {
		return nil, err
	}
	// An error here comes again from the next read.
	if head, _ := content.Peek(capture.MagicSize); capture.Recognise(head) {
		return readCapture(content, warn)
	}
	text, err := textfile.Decode(content)
	if err != nil {
		return nil, err
	}
	lines := bufio.NewReader(text)
	if isAccessLog(lines) {
		return readAccessLog(lines, warn)
	}
	return readCSV(lines)
}

func readCSV(text io.Reader) ([]Flow, error) {
	times, peers, sizes := table.Times{Name: "time"}, table.Texts{Name: "peer"}, table.Sizes{Name: "size"}
	firstWrites := table.OptionalSizes{Sizes: table.Sizes{Name: "first_write"}}
	requests := table.OptionalSizes{Sizes: table.Sizes{Name: "request"}}
	labels := table.OptionalTexts{Texts: table.Texts{Name: "label"}}
	if err := table.Read(text, &times, &peers, &sizes, &firstWrites, &requests, &labels); err != nil {
		return nil, err
	}
	flows := make([]Flow, len(times.Values))
	for i := range flows {
		flows[i] = Flow{Time: times.Values[i], Peer: peers.Values[i], Size: sizes.Values[i], Index: i}
	}
	for i, bytes := range firstWrites.Values {
		flows[i].FirstWrite = bytes
	}
	for i, bytes := range requests.Values {
		flows[i].Request = bytes
	}
	for i, label := range labels.Values {
		flows[i].Label = label
	}
	return flows, nil
}

func readCapture(content io.Reader, warn func(string)) ([]Flow, error) {
	found, warnings, err := capture.Flows(content, table.MaxRows, table.MaxSize)
	if err != nil {
		return nil, err
	}
	for _, warning := range warnings {
		warn(warning)
	}
	flows := make([]Flow, len(found))
	for i, f := range found {
		flows[i] = Flow{Time: f.Time - found[0].Time, Peer: f.Peer, Size: f.Size, Index: i, FirstWrite: f.FirstWrite, Request: f.Request}
	}
	return flows, nil
}
