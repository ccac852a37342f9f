// Package trace reads records of flows from time,peer,size CSV files.
package trace

import (
	"cmp"
	"encoding/csv"
	"fmt"
	"io"
	"os"
	"slices"
	"strconv"
	"time"
)

// Flow is one message sent to a peer.
type Flow struct {
	Time  time.Duration // since the earliest flow
	Peer  string
	Size  int64 // in bytes
	Index int   // place among the file's flows, from 0
}

// ReadFile reads the trace at path, or standard input if path is "-".
func ReadFile(path string) ([]Flow, error) {
	if path == "-" {
		return Read(os.Stdin, "standard input")
	}
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = f.Close() }()
	return Read(f, path)
}

// Read returns a trace's flows, stably sorted by time. Errors begin with name.
func Read(r io.Reader, name string) ([]Flow, error) {
	rows, err := csv.NewReader(r).ReadAll()
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	if len(rows) < 2 || !slices.Equal(rows[0], []string{"time", "peer", "size"}) {
		return nil, fmt.Errorf("%s: want the header time,peer,size and at least one flow", name)
	}
	var flows []Flow
	for i, row := range rows[1:] {
		at, err := time.ParseDuration(row[0] + "s")
		size, sizeErr := strconv.ParseInt(row[2], 10, 64)
		if err != nil || sizeErr != nil || size < 1 {
			return nil, fmt.Errorf("%s:%d: want seconds, a peer and bytes, not %q", name, i+2, row)
		}
		flows = append(flows, Flow{at, row[1], size, i})
	}
	slices.SortStableFunc(flows, func(a, b Flow) int { return cmp.Compare(a.Time, b.Time) })
	start := flows[0].Time
	for i := range flows {
		flows[i].Time -= start
	}
	return flows, nil
}
