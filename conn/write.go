package conn

import (
	"context"
	"fmt"
	"io"
	"io/fs"
	"strings"
	"sync"

	"github.com/qclimb/qclimb/internal/transport/protocol"
)

// Write sends p, and returns once all of it is buffered. What is written ahead of the
// network tells the transport how large a flow is, whether it comes whole or in pieces.
func (c *Conn) Write(p []byte) (n int, err error) {
	c.observed.awaitOpened()
	defer c.observed.notify()
	c.writing.Lock()
	defer c.writing.Unlock()
	n, err = c.carrier.Write(p)
	return n, c.opError("write", err)
}

const maxLabel = 256

type copyBuffer [32 << 10]byte

var copyBuffers = sync.Pool{New: func() any { return new(copyBuffer) }}

// ReadFrom writes all that r holds. If r is a file or has a Len method, its length counts as that of one Write.
// An [*io.LimitedReader] can only shorten that, since a limit is not a size.
func (c *Conn) ReadFrom(r io.Reader) (total int64, err error) {
	length, _ := remaining(r)
	buffer := copyBuffers.Get().(*copyBuffer)
	defer copyBuffers.Put(buffer)
	for {
		n, readErr := r.Read(buffer[:])
		if n > 0 && total == 0 && length > int64(n) && readErr == nil {
			defer c.announce(length)()
		}
		if n > 0 {
			n, err = c.Write(buffer[:n])
			total += int64(n)
		}
		switch {
		case err != nil || readErr == io.EOF:
			return total, err
		case readErr != nil:
			return total, readErr
		}
	}
}

// announce says that n bytes are on their way, and returns a function that takes back those that never came.
// It fails only on a closed connection, which the Write that follows reports.
func (c *Conn) announce(n int64) (retract func()) {
	_ = c.update(func(s protocol.Stream) error {
		s.Announce(process.Now(), n)
		return nil
	})
	return func() {
		_ = c.update(func(s protocol.Stream) error {
			s.Retract()
			return nil
		})
	}
}

// remaining returns how many bytes r says that it has left.
func remaining(r io.Reader) (n int64, known bool) {
	switch r := r.(type) {
	case *io.LimitedReader:
		n, known = remaining(r.R)
		return min(n, r.N), known
	case interface{ Len() int }:
		return int64(r.Len()), true
	case interface {
		io.Seeker
		Stat() (fs.FileInfo, error)
	}:
		info, statErr := r.Stat()
		if statErr != nil || !info.Mode().IsRegular() {
			return 0, false
		}
		position, seekErr := r.Seek(0, io.SeekCurrent)
		return info.Size() - position, seekErr == nil
	}
	return 0, false
}

// BeginFlow says that the next size bytes, however they are written, are one flow.
// It affects priority alone: the peer sees no boundary, and a wrong size loses nothing.
func (c *Conn) BeginFlow(size int64) error { return c.declare(size, true) }

// BeginFlowAtLeast says that the next write begins a flow of size bytes or more.
func (c *Conn) BeginFlowAtLeast(size int64) error { return c.declare(size, false) }

// SetLabel names the kind of the flows that begin from now on, such as a method or a route, so that the [Config.Predictor]
// can learn how large each kind is. The peer does not see it. Only its first 256 bytes count, and "" is none.
func (c *Conn) SetLabel(label string) error {
	if len(label) > maxLabel {
		label = strings.Clone(label[:maxLabel])
	}
	return c.opError("set", c.update(func(s protocol.Stream) error {
		s.SetLabel(label)
		return nil
	}))
}

// EndFlow says that the next write begins a new flow.
func (c *Conn) EndFlow() error { return c.declare(0, false) }

func (c *Conn) declare(size int64, exact bool) error {
	return c.beginFlow(size, func(s protocol.Stream) error {
		s.Declare(size, exact)
		return nil
	})
}

func (c *Conn) beginFlow(size int64, begin func(protocol.Stream) error) error {
	if size < 0 {
		return c.opError("write", fmt.Errorf("flow size %d is negative", size))
	}
	return c.opError("write", c.update(begin))
}

// WaitAcked waits until the peer's transport has received all that was written before the call.
// That does not mean that its application has read it.
func (c *Conn) WaitAcked(ctx context.Context) error {
	return c.opError("write", c.carrier.WaitAcked(ctx))
}
