package conn

import (
	"fmt"
	"net"
	"time"

	"github.com/qclimb/qclimb/internal/protocol"
	"github.com/qclimb/qclimb/internal/udpio"
)

// closePatience is how long Close waits with no acknowledgement before it returns.
const closePatience = 2 * time.Second

var errCloseStalled error = closeStalled{}

type closeStalled struct{}

func (closeStalled) Error() string {
	return fmt.Sprintf("the peer has acknowledged nothing for %v; delivery goes on in the background", closePatience)
}
func (closeStalled) Timeout() bool { return true }
func (closeStalled) Unwrap() error { return udpio.ErrTimedOut }

// CloseWrite ends the outgoing stream, so that the peer reads EOF after what was written. Reading goes on.
func (c *Conn) CloseWrite() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed {
		return c.opError("close", net.ErrClosed)
	}
	c.core.CloseWrite()
	c.signal(&c.changed)
	c.transmit(allTurns)
	return nil
}

// Close releases blocked calls at once, and then waits while the peer acknowledges what was
// written, because no kernel would finish the job if the process exited.
//
// It returns nil if the peer has acknowledged the whole stream, or has itself closed. After two
// seconds with no progress it returns a timeout, and delivery goes on in the background until
// two minutes pass with none.
func (c *Conn) Close() error {
	released, err := c.close()
	if released && (c.listener == nil || c.listener.finished()) {
		_ = c.socket.Close() // only waits for the port to be free
	}
	return err
}

func (c *Conn) close() (released bool, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed {
		return false, c.opError("close", net.ErrClosed)
	}
	c.closed = true
	c.wakeAll()
	c.core.Close(now())
	c.observeEnd()
	c.transmit(allTurns)
	for !c.released {
		giveUpAt := c.core.ProgressAt() + closePatience
		if now() >= giveUpAt {
			return false, c.opError("close", errCloseStalled)
		}
		c.wait(&c.changed, giveUpAt)
	}
	return true, c.opError("close", c.core.CloseError())
}

// abort ends the connection at once, for an owner that is not the application.
func (c *Conn) abort(cause error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.core.Abort(cause)
	c.transmit(oneTurn)
}

// discard aborts a connection that the application will never see.
func (c *Conn) discard() {
	c.abort(protocol.ErrReset)
	c.locked(func() {
		c.closed = true
		c.core.Close(now())
		c.observeEnd()
		c.account()
		for !c.released {
			c.changed.Wait() // another goroutine is in mid-send
		}
	})
}

// release lets go of all but the bytes still to be read.
func (c *Conn) release() {
	c.released, c.held = true, nil
	c.timer.Close()
	if c.listener != nil {
		c.listener.forget(c.core.ID(), c.core.Orderly())
	} else {
		c.socket.Stop()
		lastDialled.CompareAndSwap(c, nil)
	}
	c.observeEnd()
	c.wakeAll()
}
