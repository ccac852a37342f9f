package conn

import (
	"net"
	"runtime"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// A listener passes packets to the core before it calls transmit, so a sender may find the core ended with nobody having said so.
func TestASenderGoesOnIfTheConnectionEndsDuringItsSystemCall(t *testing.T) {
	l := listenOnLoopback(t, ListenConfig{})
	c := dial(t, Dialer{}, l.Addr().String())

	c.mu.Lock()
	defer c.mu.Unlock()
	for c.sending {
		c.awaitSend()
	}
	c.sending = true
	defer func() { c.sending = false }()
	go c.locked(func() { c.core.Abort(net.ErrClosed) }) // can have the lock only during a send
	more := false
	for !c.core.Done() {
		runtime.Gosched()
		_, err := c.core.Write(now(), []byte{1})
		require.NoError(t, err)
		if c.core.Hurry(); c.sendBatch(new(outbox)) {
			more = c.core.Done()
		}
	}
	assert.True(t, more, "its Reset is still to be sent")
}
