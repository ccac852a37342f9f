// Package completion measures flow completion times through a kernel switch.
//
// A trial is one peer carrying one seed's flows. It has a switch of its own, its client
// processes on host 0, and a server process on each other host.
package completion

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"time"

	"github.com/qclimb/qclimb/bench/internal/kswitch"
	"github.com/qclimb/qclimb/bench/internal/peer"
	"github.com/qclimb/qclimb/bench/internal/traffic"
)

type serverJob struct {
	Peer       peer.Choice
	Address    string
	Dials      int   // so many connections to the client, once cued, instead of listening
	Largest    int64 // of any one Write
	Writing    Writing
	Thresholds []int64 // for an oracle
}

type clientJob struct {
	Servers []endpoint
	Flows   []traffic.Flow
	Settle  time.Duration // for the endless flows, before anything is measured
	Span    time.Duration // from then until the client gives up, or stops counting endless flows

	Conns         int  // to each server, at first
	Fixed         bool // there are never more, and each is used in turn
	Listens       bool // and the servers dial
	ReceiveBuffer int
}

type endpoint struct {
	Peer    peer.Choice
	Address string
	Endless bool          // it sends one endless flow,
	After   time.Duration // which begins so late
}

// greeting is what a server writes on a connection that it dials, since the dialling side must write first.
const greeting = "!"

type clientResult struct {
	Times, Lateness []time.Duration // for each flow, from its scheduled arrival
	Unfinished      int             // their times end when the client gave up
	Waited          int             // flows that found no idle connection
	Conns           int
	Silence         time.Duration // the longest that any flow went without a byte
	BitsPerSecond   []float64     // for each endless flow
}

// Writing is how a server hands over a reply. The zero value is one Write.
type Writing struct {
	Piece int64   `json:"piece_bytes,omitempty"`
	Rate  float64 `json:"bits_per_second,omitempty"` // at which pieces are produced; zero means at once
	// Labelled has qclimb told each reply's method. A method's replies are within a factor of two of each other.
	Labelled bool `json:"labelled,omitempty"`
}

func serverAddress(server int) string {
	return netip.AddrPortFrom(kswitch.Address(server+1), 7000).String()
}

func clientAddress() string { return netip.AddrPortFrom(kswitch.Address(0), 7000).String() }

// request asks for size bytes of the pattern, from a place that differs by flow.
type request struct{ start, size int64 }

const (
	requestSize = 16
	endless     = 1 << 62
	// endlessPiece is the length of each Write of an endless flow.
	endlessPiece = 1 << 20
)

func requestFor(flow int, size int64) request { return request{int64(flow) * 7919 % period, size} }

func (r request) encode() []byte {
	b := make([]byte, requestSize)
	binary.BigEndian.PutUint64(b, uint64(r.start))
	binary.BigEndian.PutUint64(b[8:], uint64(r.size))
	return b
}

func decodeRequest(b []byte) (request, error) {
	r := request{int64(binary.BigEndian.Uint64(b)), int64(binary.BigEndian.Uint64(b[8:]))}
	if r.start < 0 || r.size < 1 {
		return r, fmt.Errorf("a request is damaged: %x", b)
	}
	return r, nil
}

// period is prime, so that no misplaced packet or buffer lines up with the pattern.
const period = 65521

// pattern is random bytes that repeat, so that one comparison checks a whole Read.
type pattern []byte

func newPattern(longest int64) pattern {
	once := make([]byte, period)
	_, _ = rand.NewChaCha8([32]byte{}).Read(once) // it cannot fail
	return bytes.Repeat(once, int(longest/period)+2)
}

func (p pattern) at(offset, length int64) []byte { return p[offset%period:][:length] }
