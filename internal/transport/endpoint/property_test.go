package endpoint_test

import (
	"bytes"
	"context"
	"errors"
	"flag"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qclimb/qclimb/internal/transport/protocol"
	"github.com/qclimb/qclimb/internal/transport/protocol/host"
)

var seeds = flag.Uint64("seeds", 40, "how many seeds the property test tries")

// busyFor is about how long a connection is used, and meddled with.
const busyFor = 50 * time.Millisecond

// dice belong to one goroutine.
type dice struct{ *rand.Rand }

func (d dice) fork() dice { return dice{rand.New(rand.NewPCG(d.Uint64(), 0))} }

// size is from 1 to 2^bits, and as often small as large.
func (d dice) size(bits int) int { return 1 + d.IntN(1<<d.IntN(bits+1)) }

func (d dice) within(most time.Duration) time.Duration { return time.Duration(d.Int64N(int64(most))) }

func (d dice) maybePause() {
	if d.IntN(4) == 0 {
		time.Sleep(d.within(busyFor / 20))
	}
}

func pick[T any](d dice, choices ...T) T { return choices[d.IntN(len(choices))] }

// fate is what an application does with its end.
type fate int

const (
	finishes fate = iota // it writes all, reads to the end, and closes
	closesEarly
	aborts
)

// application uses one end from several goroutines.
type application struct {
	end
	fate              fate
	message, got      []byte
	written           int
	readErr, writeErr error
}

func newApplication(d dice, e end) *application {
	a := &application{end: e, message: make([]byte, pick(d, 0, d.size(14), d.IntN(300_000), d.IntN(300_000)))}
	_, _ = rand.NewChaCha8([32]byte{byte(d.Uint32()), byte(d.Uint32())}).Read(a.message)
	return a
}

func (a *application) run(d dice) {
	var calls sync.WaitGroup
	for _, job := range []func(dice){a.writeAll, a.readAll, a.meddle, a.meddle, a.quit} {
		own := d.fork()
		calls.Go(func() { job(own) })
	}
	calls.Wait()
	_, _ = a.Close(false) // what the peer has read tells whether it delivered
}

// retries reports whether a call met only a deadline, which it then lifts.
func (a *application) retries(err error, read bool) bool {
	if !errors.Is(err, os.ErrDeadlineExceeded) {
		return err == nil
	}
	_ = a.SetDeadlines(protocol.Never, read, !read) // if it is closed, the next call says so
	return true
}

func (a *application) writeAll(d dice) {
	for a.written < len(a.message) {
		d.maybePause()
		n, err := a.Write(a.message[a.written:min(a.written+d.size(18), len(a.message))])
		a.written += n
		if again := a.retries(err, false); !again {
			a.writeErr = err
			return
		}
	}
	a.writeErr = a.Update(func(s protocol.Stream) error {
		s.CloseWrite()
		return nil
	})
}

func (a *application) readAll(d dice) {
	buffer := make([]byte, 1<<17)
	for again := true; again; again = a.retries(a.readErr, true) {
		d.maybePause()
		var n int
		n, a.readErr = a.Read(buffer[:d.size(17)])
		a.got = append(a.got, buffer[:n]...)
	}
}

// meddle makes the other calls, and fills the socket.
func (a *application) meddle(d dice) {
	for range 5 {
		time.Sleep(d.within(busyFor / 3))
		switch wait := d.within(busyFor / 5); d.IntN(5) {
		case 0:
			_ = a.SetDeadlines(a.socket.Now()+wait-time.Millisecond, d.IntN(2) == 0, d.IntN(2) == 0)
		case 1:
			ctx, cancel := context.WithTimeout(context.Background(), wait)
			_ = a.WaitAcked(ctx)
			cancel()
		case 2:
			a.socket.block(true)
			time.Sleep(wait)
			a.socket.block(false)
		case 3:
			_, _ = a.Peek(make([]byte, 10), 0)
			_ = a.SetLinger(pick(d, -1, 1))
			_ = a.SetReadBuffer(pick(d, 16<<10, 4<<20))
			_ = a.SetWriteBuffer(pick(d, 16<<10, 4<<20))
		default:
			a.Stats()
			a.Addresses()
		}
	}
}

func (a *application) quit(d dice) {
	if a.fate != finishes {
		time.Sleep(d.within(busyFor))
		_, _ = a.Close(a.fate == aborts)
	}
}

// check compares what one application read with what its peer wrote.
func check(t *testing.T, from, to *application) {
	t.Helper()
	assert.True(t, bytes.HasPrefix(from.message[:from.written], to.got), "the bytes read are not those written")
	switch {
	case errors.Is(to.readErr, io.EOF):
		assert.Equal(t, from.written, len(to.got), "EOF came early") //nolint:testifylint // Len would print the bytes
	case to.fate != finishes:
		require.ErrorIs(t, to.readErr, net.ErrClosed)
	case from.fate == aborts:
		require.ErrorIs(t, to.readErr, protocol.ErrReset)
	default:
		assert.Fail(t, "a stream was cut short", "after %d of %d bytes: %v", len(to.got), from.written, to.readErr)
	}
	if from.fate == finishes && to.fate == finishes {
		assert.NoError(t, from.writeErr)
	}
}

func randomMachine(d dice, n *network) *machine {
	m := n.newMachine()
	m.sendBuffer, m.uplink.rate = pick(d, 4<<10, 64<<10, 4<<20), pick[int64](d, 0, 100e6, 1e9)
	m.downlink = pick(d, link{}, link{rate: 200e6, markAt: 30 << 10, limit: 100 << 10})
	m.config.SendBuffer, m.config.ReceiveBuffer = pick(d, 16<<10, 4<<20), pick(d, 16<<10, 4<<20)
	m.noSpares, m.receiveBuffer, m.wakeUp = d.IntN(3) == 0, pick(d, 0, 0, 8), pick(d, 0, 0, 0, 6*time.Millisecond)
	m.config.Memory = pick(d, nil, &host.Memory{Limit: 200 << 10})
	m.config.Budget = pick(d, nil, host.NewRetryBudget(10))
	m.config.BackgroundClose = d.IntN(4) == 0
	m.shards, m.unsteered = pick(d, 1, 4), d.IntN(3) == 0
	return m
}

func TestStreamsArriveWholeWhateverTheCallsAndTheNetwork(t *testing.T) {
	for seed := range *seeds {
		t.Run(strconv.FormatUint(seed, 10), func(t *testing.T) {
			simulateAll(t, seed, func(t *testing.T, n *network) {
				d := dice{rand.New(rand.NewPCG(seed, 1))}
				n.set(func() {
					n.delay, n.jitter = pick(d, oneWay, time.Millisecond), pick(d, 0, 0, 4*oneWay)
					n.loss = pick(d, 0, 0.01, 0.1)
				})
				l, clients := randomMachine(d, n).listen(), []*machine{randomMachine(d, n), randomMachine(d, n)}
				var running sync.WaitGroup
				var pairs [][2]*application
				count := 2 + d.IntN(5)
				if n.multiplex {
					count += 2 // so that some always share a connection
				}
				for range count {
					client, server := pick(d, clients...).connect(l)
					pair := [2]*application{newApplication(d, client), newApplication(d, server)}
					pair[d.IntN(2)].fate = pick(d, finishes, finishes, closesEarly, aborts)
					for _, a := range pair {
						own := d.fork()
						running.Go(func() { a.run(own) })
					}
					pairs = append(pairs, pair)
				}
				if d.IntN(2) == 0 {
					_, err := l.Close() // accepted connections go on
					require.NoError(t, err)
				}
				running.Wait()
				for _, pair := range pairs {
					check(t, pair[0], pair[1])
					check(t, pair[1], pair[0])
				}
				time.Sleep(protocol.Linger)
				assert.Zero(t, l.Counts().Open)
			})
		})
	}
}
