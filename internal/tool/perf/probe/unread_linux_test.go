package probe

import (
	"net"
	"net/netip"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qclimb/qclimb/internal/test/testenv"
)

func TestAnAnswerSaysHowLongItsQuestionLayUnread(t *testing.T) {
	testenv.NeedSocketOption(t, testenv.ArrivalTimes)
	t.Setenv("QCLIMB_PORTABLE", "") // only the fast path has the kernel's stamps
	const stall = 10 * time.Millisecond
	// The kernel turns its stamps on in its own time, and off when the last socket that wants them closes.
	for try := 0; ; try++ {
		require.Less(t, try, 100)
		r, err := Listen(t.Context(), netip.MustParseAddrPort("127.0.0.1:0"), func(syscall.RawConn) error { return nil })
		require.NoError(t, err)
		t.Cleanup(r.Close)
		c, err := net.Dial("udp", r.socket.LocalAddr().String())
		require.NoError(t, err)
		t.Cleanup(func() { c.Close() })
		start := time.Now()
		time.AfterFunc(2*stall, func() { _ = r.Serve() })
		h, ok := parse(exchangeBytes(t, c, header{kind: question}.encode(0)), answer)
		require.True(t, ok)
		if h.held >= stall {
			assert.LessOrEqual(t, h.held, time.Since(start))
			return
		}
	}
}
