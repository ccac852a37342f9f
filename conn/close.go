package conn

import "context"

// CloseWrite ends the outgoing stream, so that the peer reads EOF after what was written. Reading goes on.
func (c *Conn) CloseWrite() error {
	defer c.observed.notify()
	return c.opError("close", c.carrier.CloseWrite())
}

// CloseRead has Read return [io.EOF] where it would wait. As with TCP on Linux, the peer is not told.
func (c *Conn) CloseRead() error { return c.opError("close", c.carrier.CloseRead()) }

// Close releases blocked calls at once. It then waits while the peer acknowledges what was written,
// because no kernel would finish the job if the process exited, unless two seconds pass with no progress.
//
// A Close that cancels waits for 120 ms at most, or four round trips if that is longer. It cancels if it interrupts a Write,
// follows a failed one or finds the write deadline passed. If it interrupts a Read or finds the read deadline passed, it cancels
// only if the peer does not answer, or has stopped reading. With everything acknowledged it is as brief. Many such waits do not
// add up, except that a peer which has just been written more than 128 bytes always gets its own.
//
// It returns nil if the peer has acknowledged every byte, or has itself closed. Otherwise it returns a timeout,
// and delivery goes on in the background until two minutes pass with no progress; see [Drain].
// [Conn.SetLinger] and [Config.BackgroundClose] change all this.
func (c *Conn) Close() error { return c.close(false) }

// Abort closes the connection without delivering what is left, as Close does after SetLinger(0), and
// interrupts a Close that is waiting. Unless the peer already has the stream and its end, it reads an error and not EOF.
func (c *Conn) Abort() error { return c.close(true) }

func (c *Conn) close(abort bool) error {
	first, err := c.carrier.Close(abort)
	if first {
		c.onClose()
	}
	return c.opError("close", err)
}

// onClose follows the first Close or Abort.
func (c *Conn) onClose() {
	if c.IsTCP() {
		overTCP.Remove(c)
	}
	c.observed.onClose()
}

// SetLinger sets what Close does with bytes that are unacknowledged. With 0 it discards them, as Abort does. With more it
// waits for them for up to so many seconds, whatever has gone before, and then leaves them to the background. Less is the default.
func (c *Conn) SetLinger(seconds int) error { return c.opError("set", c.carrier.SetLinger(seconds)) }

// Drain waits until the connections that this process has closed have delivered all that was written, or have failed.
// Call it before the program exits. Its error is ctx's, or says how many have failed in the background since the last call.
func Drain(ctx context.Context) error { return drain(ctx) }
