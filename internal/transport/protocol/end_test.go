package protocol_test

import (
	"bytes"
	"cmp"
	"math"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/qclimb/qclimb/internal/transport/protocol"
	"github.com/qclimb/qclimb/internal/transport/protocol/host"
)

// end is a connection and its application, which writes and checks a known stream.
type end struct {
	*protocol.Conn // nil until the listener has admitted it
	protocol.Stream
	settings *protocol.Settings
	memory   host.Memory // its own unless the settings have one, so that a test can exhaust it

	ect  bool             // of its latest batch
	full bool             // its socket refuses everything
	held []protocol.Train // by that socket

	streamsEnd

	shift              int // of its place in the pattern, so that no two streams carry the same bytes
	unwritten, written int
	read               int
	loan               []byte // what a waiting reader lends, if anything
	lent               bool
	paused, closed     bool
	ended, closedEarly bool // for the property test
	aborted            bool // likewise
	readErr, writeErr  error
	readAt             time.Duration // of the latest bytes
	waits              waitsSeen
}

// open gives the end a connection, made with its own copy of the settings.
func (e *end) open(settings protocol.Settings, at *host.Link, connect func(*protocol.Settings) *protocol.Conn) {
	e.squeeze(false)
	settings.Memory = cmp.Or(settings.Memory, &e.memory)
	e.settings, e.Conn = &settings, connect(&settings)
	e.Stream = e.Conn.Stream()
	if at != nil {
		e.Join(at, func() {}) // every step drives every end
	}
}

func (e *end) squeeze(on bool) {
	e.memory.Limit = math.MaxInt64
	if on {
		e.memory.Limit = 0
	}
}

// Both the connection and the stream have these.
func (e *end) Events() protocol.Events   { return e.Conn.Events() }
func (e *end) Outcome() protocol.Outcome { return e.Stream.Outcome() }
func (e *end) Abort(cause error)         { e.Stream.Abort(cause) }

func (e *end) done() bool        { return e.Ended() }
func (e *end) connected() bool   { return e.Events().Connected }
func (e *end) err() error        { return e.Outcome().Err }
func (e *end) closeError() error { return e.Outcome().CloseErr }
func (e *end) acked() int64      { return int64(e.Stats().BytesAcked) }

func (e *end) portClosed(now time.Duration) {
	e.PathChanged(now, protocol.Change{Kind: protocol.PortClosed})
}

func (e *end) tooBig(now time.Duration, mtu int) {
	e.PathChanged(now, protocol.Change{Kind: protocol.TooBig, MTU: mtu})
}

func (n *network) write(e *end) {
	for e.unwritten > 0 && e.writeErr == nil && e.Writable() {
		piece := pattern[(e.shift+e.written)%len(pattern):]
		e.Announce(n.now, int64(e.unwritten))
		var taken int
		taken, e.writeErr = e.Write(n.now, piece[:min(len(piece), e.unwritten)])
		e.written, e.unwritten = e.written+taken, e.unwritten-taken
	}
}

func (n *network) read(e *end) {
	for !e.paused && e.readErr == nil && e.Stream.Events().Readable {
		var buffer [16 << 10]byte
		var got []byte
		if e.lent {
			size, _ := e.Reclaim(n.now)
			got, e.lent = e.loan[:size], false
		} else {
			var size int
			size, e.readErr = e.Read(buffer[:])
			got = buffer[:size]
		}
		for len(got) > 0 {
			want := pattern[(e.shift+e.read)%len(pattern):]
			size := min(len(got), len(want))
			if !bytes.Equal(got[:size], want[:size]) {
				require.FailNow(n.t, "wrong bytes", "after offset %d", e.read)
			}
			got, e.read, e.readAt = got[size:], e.read+size, n.now
		}
	}
	if len(e.loan) > 0 && !e.lent && !e.paused && e.readErr == nil {
		_, e.readErr = e.Read(e.loan) // which finds nothing, and so waits
	}
	e.lent = e.lent || !e.paused && e.readErr == nil && e.Lend(e.loan)
}

func (n *network) close(e *end) {
	if !e.closed {
		n.write(e)
	}
	e.closed = true
	e.Close(n.now)
}
