package h2

import (
	"context"
	"io"
	"net"
	"os"
	"strconv"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/net/http2"

	"github.com/qclimb/qclimb/internal/transport/udpio"
)

const large = 300_000

var grpcHead = []string{"content-type", "application/grpc"}

// rig is two stacks that have agreed, over a link with no delays.
type rig struct {
	*link
	clientStack, serverStack *stack
}

// withRig runs a test in fake time. Streams have wide windows, and the connection has the least.
func withRig(t *testing.T, test func(*testing.T, rig)) {
	synctest.Test(t, func(t *testing.T) {
		l := newLink(nil)
		defer l.abort()
		r := rig{l, newStack(l.client, client, initialWindow, 1<<20, nil), newStack(l.server, server, initialWindow, 1<<20, nil)}
		synctest.Wait()
		test(t, r)
	})
}

func (r rig) request(id uint32, pairs ...string) {
	r.clientStack.headers(id, true, append([]string{":method", "GET"}, pairs...)...)
	synctest.Wait()
}

// call has the server answer with gRPC messages of these sizes, and trailers.
func (r rig) call(id uint32, sizes ...int) {
	r.request(id)
	r.reply(id, sizes...)
}

func (r rig) reply(id uint32, sizes ...int) {
	r.serverStack.headers(id, false, grpcHead...)
	for _, size := range sizes {
		r.serverStack.data(id, false, message(size))
	}
	r.serverStack.headers(id, true, "grpc-status", strconv.Itoa(int(id)))
	synctest.Wait()
}

func TestASmallCallPassesStalledDownloads(t *testing.T) {
	withRig(t, func(t *testing.T, r rig) {
		r.stall(true)
		r.call(1, large)
		r.call(3, 100, large)
		r.call(5, 1000)
		assert.Equal(t, []string{"H", "HD", "HDHE"}, []string{r.clientStack.order(1), r.clientStack.order(3), r.clientStack.order(5)})
		r.stall(false)
		synctest.Wait()
		assert.Equal(t, r.serverStack.sent, r.clientStack.got)
		assert.Len(t, r.substreams, 2)
		assert.Equal(t, levels{0, 0}, r.parents[1].levels)
	})
}

func TestASmallCallPassesADownloadThatHoldsTheConnectionsWindow(t *testing.T) {
	withRig(t, func(t *testing.T, r rig) {
		r.clientStack.do(func() { r.clientStack.hoard = true })
		r.call(1, large)
		r.call(3, 1000)
		assert.Equal(t, []string{"HD", "HDHE"}, []string{r.clientStack.order(1), r.clientStack.order(3)})
	})
}

func TestEachLargeMessageIsAFlowOfItsSize(t *testing.T) {
	withRig(t, func(t *testing.T, r rig) {
		r.call(1, large, 10, 2*large)
		r.request(3)
		r.serverStack.headers(3, false, "content-length", strconv.Itoa(large))
		r.serverStack.data(3, false, make([]byte, 10))
		synctest.Wait()
		require.Len(t, r.substreams, 2)
		assert.InEpsilonSlice(t, []int64{large, 2 * large, large}, append(r.substreams[0].flows, r.substreams[1].flows...), 0.03)
	})
}

func TestARunOfLikeMessagesIsLeftToSink(t *testing.T) {
	withRig(t, func(t *testing.T, r rig) {
		r.call(1, large, large-10, large, large)
		require.Len(t, r.substreams, 1)
		assert.InEpsilonSlice(t, []int64{large}, r.substreams[0].flows, 0.03)
	})
}

func TestWhatIsDiverted(t *testing.T) {
	for name, test := range map[string]struct {
		head        []string
		size, count int
		diverted    bool
	}{
		"a small message":           {grpcHead, inlineMessage, 1, false},
		"a large message":           {grpcHead, inlineMessage + 1, 1, true},
		"a few small messages":      {grpcHead, 1000, 30, false},
		"a run of small messages":   {grpcHead, 1000, 70, true},
		"a few of Connect's":        {[]string{"content-type", "application/connect+proto"}, 1000, 30, false},
		"a small body of no length": {nil, 1000, 8, false},
		"a large body of no length": {nil, 1000, 9, true},
	} {
		t.Run(name, func(t *testing.T) {
			withRig(t, func(t *testing.T, r rig) {
				r.clientStack.headers(1, false, append([]string{":method", "POST"}, test.head...)...)
				for range test.count {
					r.clientStack.data(1, false, message(test.size))
				}
				synctest.Wait()
				assert.Equal(t, test.diverted, len(r.substreams) > 0)
			})
		})
	}
}

func TestAConversationInSmallMessagesStaysInline(t *testing.T) {
	withRig(t, func(t *testing.T, r rig) {
		r.clientStack.headers(1, false, grpcHead...)
		synctest.Wait()
		r.serverStack.headers(1, false, grpcHead...)
		for range 200 {
			r.clientStack.data(1, false, message(1000))
			r.serverStack.data(1, false, message(1000))
			synctest.Wait()
		}
		assert.Empty(t, r.substreams)
	})
}

func TestACallsLevelsApplyInBothDirections(t *testing.T) {
	withRig(t, func(t *testing.T, r rig) {
		r.clientStack.headers(1, false, LevelsHeader, "6,7")
		r.clientStack.data(1, true, message(10))
		synctest.Wait()
		r.reply(1, 10)
		r.call(3, large)
		r.request(5, LevelsHeader, "7,1")
		r.reply(5, 10)
		require.Len(t, r.substreams, 3)
		assert.Equal(t, []levels{{6, 7}, {6, 7}, anyLevel}, []levels{r.substreams[0].levels, r.substreams[1].levels, r.substreams[2].levels})
	})
}

func TestACancelledCallAbortsItsSubstream(t *testing.T) {
	withRig(t, func(t *testing.T, r rig) {
		r.stall(true)
		r.call(1, large)
		r.clientStack.resetStream(1, http2.ErrCodeCancel)
		synctest.Wait()
		assert.True(t, r.substreams[0].aborted)
		assertIdle(t, r.client, r.clientStack)
		assertIdle(t, r.server, r.serverStack)
	})
}

func TestALargeMessageTakesItsWindowAsItLeaves(t *testing.T) {
	withRig(t, func(t *testing.T, r rig) {
		r.stall(true)
		r.request(1)
		r.serverStack.headers(1, false, grpcHead...)
		go r.serverStack.data(1, true, message(8<<20))
		synctest.Wait()
		r.clientStack.do(func() {
			r.clientStack.streamWindow += 8 << 20
			_ = r.clientStack.framer.WriteWindowUpdate(1, 8<<20)
		})
		synctest.Wait()
		assert.Less(t, r.server.sender.queued, int64(1<<20+streamBudget))
		r.stall(false)
		synctest.Wait()
		assert.Equal(t, "HDE", r.clientStack.order(1))
	})
}

func TestPingsThatLateDataPromptsStopAtTheAdapter(t *testing.T) {
	withRig(t, func(t *testing.T, r rig) {
		r.call(1, large)
		for _, reached := range [][]string{nil, {"PING"}} {
			r.clientStack.do(func() { _ = r.clientStack.framer.WritePing(false, [8]byte{}) })
			synctest.Wait()
			assert.Equal(t, reached, r.serverStack.others)
			assert.Equal(t, []string{"PING ack"}, r.clientStack.others)
		}
	})
}

func TestOnlyAGracefulGoAwayOvertakesData(t *testing.T) {
	withRig(t, func(t *testing.T, r rig) {
		r.stall(true)
		r.call(1, large)
		r.serverStack.do(func() {
			_ = r.serverStack.framer.WriteGoAway(1, http2.ErrCodeNo, nil)
			_ = r.serverStack.framer.WriteGoAway(1, http2.ErrCodeInternal, nil)
		})
		synctest.Wait()
		assert.Len(t, r.clientStack.others, 1)
		r.stall(false)
		synctest.Wait()
		assert.Len(t, r.clientStack.others, 2)
	})
}

func TestTheEndFollowsDivertedData(t *testing.T) {
	for name, test := range map[string]struct {
		end  func(*Conn) error
		want error
	}{"Close": {(*Conn).Close, os.ErrDeadlineExceeded}, "CloseWrite": {(*Conn).CloseWrite, nil}} {
		t.Run(name, func(t *testing.T) {
			withRig(t, func(t *testing.T, r rig) {
				r.stall(true)
				r.call(1, large)
				require.ErrorIs(t, test.end(r.server), test.want)
				synctest.Wait()
				require.NoError(t, r.clientStack.err)
				r.stall(false)
				synctest.Wait()
				assert.Equal(t, "HDHE", r.clientStack.order(1))
				assert.Equal(t, io.EOF, r.clientStack.err)
			})
		})
	}
}

func TestCloseWaitsForAWholeMessage(t *testing.T) {
	withRig(t, func(t *testing.T, r rig) {
		r.stall(true)
		r.call(1, large)
		time.AfterFunc(time.Second, func() { r.stall(false) })
		require.NoError(t, r.server.Close())
		assert.Equal(t, r.substreams[0].written, r.substreams[0].acked)
		assert.ErrorIs(t, r.server.Close(), net.ErrClosed)
	})
}

func TestACloseThatCancelsIsBriefAndLosesNothing(t *testing.T) {
	withRig(t, func(t *testing.T, r rig) {
		r.stall(true)
		r.clientStack.headers(1, false, grpcHead...)
		r.clientStack.data(1, false, message(large))
		synctest.Wait()
		began := time.Now()
		require.ErrorIs(t, r.client.Close(), os.ErrDeadlineExceeded)
		assert.Equal(t, cancelWait, time.Since(began))
		r.stall(false)
		synctest.Wait()
		assert.Equal(t, r.clientStack.sent, r.serverStack.got)
	})
}

func TestBothEndsCanCloseWhileTheySend(t *testing.T) {
	withRig(t, func(t *testing.T, r rig) {
		r.stall(true)
		r.clientStack.headers(1, false, grpcHead...)
		r.clientStack.data(1, true, message(large))
		synctest.Wait()
		r.reply(1, large)
		time.AfterFunc(time.Second, func() { r.stall(false) })
		closed := make(chan error)
		go func() { closed <- r.client.Close() }()
		assert.NoError(t, r.server.Close())
		assert.NoError(t, <-closed)
	})
}

func TestAStreamThatIsCutShortDoesNotEndInEOF(t *testing.T) {
	withRig(t, func(t *testing.T, r rig) {
		r.stall(true)
		r.call(1, large)
		require.ErrorIs(t, r.server.Close(), os.ErrDeadlineExceeded)
		time.Sleep(3 * lingerWait)
		synctest.Wait()
		assert.True(t, r.parents[1].aborted)
		assert.ErrorIs(t, r.clientStack.err, io.ErrUnexpectedEOF)
	})
}

func TestWaitAckedCoversSubstreams(t *testing.T) {
	withRig(t, func(t *testing.T, r rig) {
		r.stall(true)
		r.call(1, large)
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		require.ErrorIs(t, r.server.WaitAcked(ctx), context.DeadlineExceeded)
		r.stall(false)
		require.NoError(t, r.server.WaitAcked(t.Context()))
		assert.Greater(t, r.substreams[0].Stats().BytesAcked, uint64(large))
	})
}

func TestAReadDeadlineHoldsWhileSubstreamsAreAwaited(t *testing.T) {
	withRig(t, func(t *testing.T, r rig) {
		r.stall(true)
		r.call(1, large)
		require.NoError(t, r.server.CloseWrite())
		require.NoError(t, r.client.SetReadDeadline(time.Now().Add(time.Second)))
		r.clientStack.await(func() bool { return false })
		require.ErrorIs(t, r.clientStack.err, os.ErrDeadlineExceeded)

		require.NoError(t, r.client.SetReadDeadline(time.Time{}))
		r.stall(false)
		_, err := r.client.Read(make([]byte, 1))
		assert.NoError(t, err)
	})
}

func TestAWriteThatTimesOutLosesNothing(t *testing.T) {
	withRig(t, func(t *testing.T, r rig) {
		r.do(func() { r.parents[1].capacity = 0 })
		require.NoError(t, r.server.SetWriteDeadline(time.Now().Add(time.Second)))
		ping := appendFrame(nil, typePing, 0, 0, make([]byte, 8))
		n, err := r.server.Write(ping)
		require.ErrorIs(t, err, os.ErrDeadlineExceeded)
		require.Equal(t, len(ping), n)
		r.do(func() { r.parents[1].capacity = 1 })
		require.NoError(t, r.server.SetWriteDeadline(time.Time{}))
		synctest.Wait()
		assert.Equal(t, []string{"PING"}, r.clientStack.others)
	})
}

func TestAHalfClosedStackIsNotLeftWaitingForItsOwnWindow(t *testing.T) {
	withRig(t, func(t *testing.T, r rig) {
		r.clientStack.do(func() { r.clientStack.hoard = true })
		r.call(1, large)
		require.NoError(t, r.client.CloseWrite())
		require.NoError(t, r.server.CloseWrite())
		synctest.Wait()
		assert.ErrorIs(t, r.clientStack.err, io.ErrUnexpectedEOF)
	})
}

func TestAWriteAfterCloseWriteFailsAsThisSystemsTCPDoes(t *testing.T) {
	withRig(t, func(t *testing.T, r rig) {
		require.NoError(t, r.client.CloseWrite())
		_, err := r.client.Write(emptySettings)
		assert.ErrorIs(t, err, udpio.ErrBrokenPipe)
	})
}
