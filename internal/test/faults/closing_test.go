//go:build linux

package faults

import (
	"errors"
	"io"
	"net"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestAProcessWritesClosesAndExitsUnderLoss(t *testing.T) {
	inBothRoles(t, func(t *testing.T, s stack, writer role) {
		const size = 8 << 20
		splitTrains(t)
		firewall(t, arriving(percent(2), "drop"))
		p, c := startConnected(t, script{Stack: s, Role: writer, Send: size, Close: true})
		requireWholeStream(t, c, size)
		require.NoError(t, p.Wait())
		require.Greater(t, hits(t)[0], 50, "packets lost")
	})
}

func TestALateReaderGetsEverything(t *testing.T) {
	inBothRoles(t, func(t *testing.T, s stack, writer role) {
		const size = 20_000
		s.PeerTimeout = shortTimeout
		p, c := startConnected(t, script{Stack: s, Role: writer, Send: size, Close: true})
		require.NoError(t, p.Wait())
		time.Sleep(shortTimeout + time.Second)
		requireWholeStream(t, c, size)
	})
}

func TestALateReaderGetsWhatDidNotFitItsWindow(t *testing.T) {
	inBothRoles(t, func(t *testing.T, s stack, subject role) {
		s.Buffer = 128 << 10
		writer, reader := subject.pick(s.pair(t))
		size := fill(t, writer, s.Buffer)
		if err := writer.Close(); s.Transport == kernelTCP {
			require.NoError(t, err)
		} else {
			// No kernel would finish the job, so the caller is told that it is not yet safe to exit.
			require.ErrorIs(t, err, syscall.ETIMEDOUT)
		}
		time.Sleep(time.Second)
		requireWholeStream(t, reader, size)
	})
}

func TestAKilledWritersStream(t *testing.T) {
	inBothRoles(t, func(t *testing.T, s stack, writer role) {
		const size = 20_000
		s.PeerTimeout = shortTimeout
		p, c := startConnected(t, script{Stack: s, Role: writer, Send: size})
		require.NoError(t, receive(c, size))
		p.kill(t)
		_, err := c.Read(make([]byte, 1))
		switch {
		case s.Transport == kernelTCP:
			require.Equal(t, io.EOF, err, "the kernel closes for the dead, so the stream seems whole")
		case s.Transport == portable && writer == dialler:
			require.ErrorIs(t, err, syscall.ETIMEDOUT, "a portable listener hears no ICMP")
		default:
			require.ErrorIs(t, err, syscall.ECONNRESET)
		}
	})
}

func TestAStreamWithAHoleNeverEndsInEOF(t *testing.T) {
	inBothRoles(t, func(t *testing.T, s stack, subject role) {
		const size = 1000
		s.PeerTimeout, s.fatal = shortTimeout, true
		writer, reader := subject.pick(s.pair(t))
		require.NoError(t, send(writer, size))
		require.NoError(t, receive(reader, size))

		// The end of the stream gets through, but not the bytes before it.
		firewall(t, arriving("meta length > 300", "drop"))
		require.NoError(t, send(writer, size))
		awaitHits(t, 1)
		require.NoError(t, writer.CloseWrite())
		n, err := drain(reader)
		require.Less(t, n, size)
		requireResetOr(t, err, syscall.ETIMEDOUT)
	})
}

func TestAfterCloseWriteTheOtherDirectionGoesOn(t *testing.T) {
	inBothRoles(t, func(t *testing.T, s stack, subject role) {
		const size = 1000
		asker, answerer := subject.pick(s.pair(t))
		require.NoError(t, send(asker, size))
		require.NoError(t, asker.CloseWrite())
		require.ErrorIs(t, send(asker, 1), syscall.EPIPE)
		requireWholeStream(t, answerer, size)

		startTransfer(t, answerer, asker).finish(t)
		requireWholeStream(t, answerer, 0)
		require.NoError(t, asker.Close())
		require.NoError(t, answerer.Close())
	})
}

func TestWritingToAClosedPeerSoonFails(t *testing.T) {
	inBothRoles(t, func(t *testing.T, s stack, subject role) {
		writer, peer := subject.pick(s.pair(t))
		require.NoError(t, peer.Close())
		requireWholeStream(t, writer, 0)
		require.NoError(t, send(writer, 1), "the first write seems to succeed")

		var err error
		began := time.Now()
		eventually(t, "a write fails", func() bool { err = send(writer, 1); return err != nil })
		requireResetOr(t, err, syscall.EPIPE)
		require.Less(t, time.Since(began), soon)
	})
}

func TestClosingWithUnreadDataReleasesABlockedWriter(t *testing.T) {
	inBothRoles(t, func(t *testing.T, s stack, subject role) {
		s.Buffer = 128 << 10
		writer, peer := subject.pick(s.pair(t))
		fill(t, writer, s.Buffer)
		blocked := background(func() error { return send(writer, 4*s.Buffer) })
		require.NoError(t, peer.Close())
		requireResetOr(t, blocked(), syscall.EPIPE)
	})
}

func TestAPeerThatClosesWithUnreadData(t *testing.T) {
	inBothRoles(t, func(t *testing.T, s stack, subject role) {
		reader, peer := subject.pick(s.pair(t))
		require.NoError(t, send(reader, 2))
		require.NoError(t, receive(peer, 1))
		require.NoError(t, peer.Close())
		if _, err := drain(reader); s.Transport == kernelTCP {
			require.ErrorIs(t, err, syscall.ECONNRESET)
		} else {
			require.NoError(t, err, "the peer's own stream is whole, so it ends in EOF")
		}
	})
}

func TestListenerClose(t *testing.T) {
	onEach(t, func(t *testing.T, s stack) {
		l := s.listen(t, serverAddress)
		firstClient, firstServer := s.connect(t, l)
		lastClient, lastServer := s.connect(t, l)
		unaccepted := s.dial(t, serverAddress)
		s.awaitStreams(t, l, 1)
		require.NoError(t, l.Close())

		_, err := l.Accept()
		require.ErrorIs(t, err, net.ErrClosed)
		_, err = drain(unaccepted)
		require.ErrorIs(t, err, syscall.ECONNRESET)
		_, err = s.tryDial(t.Context(), serverAddress)
		require.ErrorIs(t, err, syscall.ECONNREFUSED)

		exchange(t, firstClient, firstServer)
		require.NoError(t, firstServer.Close())
		startTransfer(t, lastServer, lastClient).finish(t)
		require.NoError(t, s.listen(t, serverAddress).Close())

		require.NoError(t, lastServer.Close())
		client, server := s.pair(t)
		exchange(t, client, server)
	})
}

func TestListenerCloseReleasesAccept(t *testing.T) {
	onEach(t, func(t *testing.T, s stack) {
		for range 100 { // so that Close comes both before and after Accept blocks, and the port is free each time
			l := s.listen(t, serverAddress)
			accepting := background(func() error { _, err := l.Accept(); return err })
			time.Sleep(100 * time.Microsecond)
			require.NoError(t, l.Close())
			require.ErrorIs(t, accepting(), net.ErrClosed)
		}
	})
}

func requireResetOr(t *testing.T, err error, other syscall.Errno) {
	t.Helper()
	require.True(t, errors.Is(err, syscall.ECONNRESET) || errors.Is(err, other), "got %v, want a reset or %q", err, other)
}
