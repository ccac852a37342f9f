// Package perf measures throughput and round trips over qclimb, and serves the doctor's probes.
//
// A perf connection is a qclimb stream. The client sends a line of JSON, of at most 1 KiB, with
// "qclimb_perf": 1, "mode" (send, receive or round-trip), "duration_ns", and perhaps "size_bytes",
// "bits_per_second", "unscheduled" or "level". The server ignores fields that it does not know, and answers
// with a line that has its version and perhaps a "refusal". If it will send at the level given, it adds "leveled": true.
// One more byte from the client starts the clock. Each end keeps its own time, and whichever runs
// out first resets the connection.
//
// The mode "flows" is also served over TCP, on the same port number, and with TLS if the server has it. In it the client
// sends sizes, each a big-endian uint32 of at most MaxFlow, and the server answers each with that many bytes in one write.
// It answers a size of zero with the four fields of a [Usage], as big-endian uint64s. Older servers refuse the mode as unknown.
package perf

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"time"
)

// Mode is what a test's connections do.
type Mode string

// The modes, named from the client's side.
const (
	Send      Mode = "send"
	Receive   Mode = "receive"
	RoundTrip Mode = "round-trip"
	Flows     Mode = "flows"
)

const (
	// MaxSize bounds a round trip's message, which the server holds whole.
	MaxSize = 1 << 20
	// MaxFlow bounds the bytes of one flow.
	MaxFlow = 8 << 20
	// MinRate is the least that one connection can be held to, in bits per second.
	MinRate = 1000

	version = 1
	maxLine = 1024
	// unknownMode is a refusal that clients recognise, so its words must stay.
	unknownMode = "the server does not know that mode"
	// setupTime bounds each wait before a test starts, and a peer's silence during it.
	setupTime = 10 * time.Second
)

// request opens each connection. Once it is granted, one more byte from the client starts the clock.
type request struct {
	Version     int           `json:"qclimb_perf"`
	Mode        Mode          `json:"mode"`
	Duration    time.Duration `json:"duration_ns"`
	Size        int           `json:"size_bytes,omitempty"`
	Rate        float64       `json:"bits_per_second,omitempty"`
	Unscheduled bool          `json:"unscheduled,omitempty"`
	Level       *int          `json:"level,omitempty"`
}

type reply struct {
	Version int    `json:"qclimb_perf"`
	Refusal string `json:"refusal,omitempty"`
	Leveled bool   `json:"leveled,omitempty"`
}

var errForeign = errors.New("the peer does not speak qclimb perf")

func writeLine[T request | reply](w io.Writer, message T) error {
	return json.NewEncoder(w).Encode(message)
}

// readLine takes one byte at a time, so as to leave the test's data unread.
func readLine[T request | reply](r io.Reader) (message T, err error) {
	line := make([]byte, maxLine)
	for n := range line {
		if _, err := io.ReadFull(r, line[n:n+1]); err != nil {
			return message, fmt.Errorf("reading the peer's greeting: %w", err)
		}
		if line[n] == '\n' {
			if json.Unmarshal(line[:n], &message) == nil {
				return message, nil
			}
			break
		}
	}
	return message, errForeign
}
