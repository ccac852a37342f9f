//go:build unix

package tunnel

import (
	"context"
	"io"
	"runtime"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestAResetThatAWriteHasTakenIsNoEOF(t *testing.T) {
	peer, conn := connected(t)
	s := newTCPSide(conn)
	reset(t, peer)
	requireBroken(t, flood(s))
	_, err := s.next()
	requireBroken(t, err)
	assert.NotErrorIs(t, err, io.EOF)
}

func TestAnEndIsSeenBesideABlockedWriteWhichLosesNothing(t *testing.T) {
	peer, conn := connected(t)
	require.NoError(t, conn.SetWriteBuffer(64<<10))
	require.NoError(t, peer.SetReadBuffer(64<<10))
	s, stream := newTCPSide(conn), pattern(2<<20)
	var writer sync.WaitGroup
	defer writer.Wait()
	writer.Go(func() {
		_, err := s.Write(stream)
		assert.NoError(t, err)
		assert.NoError(t, s.CloseWrite())
	})
	_, err := io.ReadFull(peer, make([]byte, 1))
	require.NoError(t, err)
	require.NoError(t, peer.CloseWrite())
	_, err = s.next()
	require.ErrorIs(t, err, io.EOF)
	got, err := io.ReadAll(peer)
	require.NoError(t, err)
	assert.Equal(t, stream[1:], got)
}

func TestAllThatHasArrivedIsOnePieceAndNoBufferIsKept(t *testing.T) {
	const size = 48 << 10 // above the 32 KiB of io.Copy, and within a new socket's window
	peer, conn := connected(t)
	var reader tcpReader
	_, err := peer.Write(pattern(size))
	require.NoError(t, err)
	require.NoError(t, peer.CloseWrite())
	if runtime.GOOS == "linux" { // where loopback delivers within the call
		piece, err := reader.read(conn)
		require.NoError(t, err)
		assert.Len(t, piece, size)
	}
	for err == nil {
		_, err = reader.read(conn)
	}
	assert.Nil(t, reader.buffer)
}

// A server refuses an upload, and resets the connection by closing with bytes unread.
func TestLastWordsPrecedeTheError(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("other systems may discard what came before a reset")
	}
	p := startPair(t, 0)
	client, server := p.connect(t)
	pass(t, client, server, "PUT")
	_, err := io.WriteString(server, "413 too large")
	require.NoError(t, err)
	reset(t, server)
	assert.Equal(t, "413 too large", readUntilBroken(t, client))
}

// stuck is a side whose peer only writes, or that has failed with bytes left to read.
type stuck struct {
	writeErr error // or nil to block
	finished chan struct{}
}

func (s stuck) next() ([]byte, error) { return []byte("more"), nil }
func (s stuck) CloseWrite() error     { return nil }

func (s stuck) Write([]byte) (int, error) {
	if s.writeErr != nil {
		return 0, s.writeErr
	}
	<-s.finished
	return 0, io.ErrClosedPipe
}

func (s stuck) finish(context.Context) error {
	close(s.finished)
	return nil
}

func TestASideThatNeverReadsStillLearnsOfAFailure(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		began := time.Now()
		_, _, err := relay(t.Context(), stuck{nil, make(chan struct{})}, stuck{assert.AnError, make(chan struct{})})
		require.ErrorIs(t, err, assert.AnError)
		assert.Equal(t, lastWords, time.Since(began))
	})
}
