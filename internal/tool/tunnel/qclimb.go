package tunnel

import (
	"context"
	"io"
	"sync/atomic"

	"github.com/qclimb/qclimb"
)

// endWait is the seconds for which a peer that has every byte may take to acknowledge their end.
const endWait = 2

// stream is a qclimb connection, or the HTTP/2 adapter over one.
type stream interface {
	io.ReadWriteCloser
	CloseWrite() error
	WaitAcked(context.Context) error
	Abort() error
}

type qclimbSide struct {
	stream
	conn   *qclimb.Conn // is the stream, or lies beneath it
	whole  atomic.Bool
	buffer [32 << 10]byte
}

func (s *qclimbSide) next() ([]byte, error) { return readPiece(s, s.buffer[:]) }

func readPiece(r io.Reader, buffer []byte) ([]byte, error) {
	n, err := r.Read(buffer)
	if n > 0 {
		return buffer[:n], nil // the next Read repeats any error
	}
	return nil, err
}

func (s *qclimbSide) CloseWrite() error {
	s.whole.Store(true)
	return s.stream.CloseWrite()
}

// finish waits for delivery first. Abort would drop what is on its way, and Close would leave
// it to the background if the reader is slow, where it ends with the process or after two minutes.
func (s *qclimbSide) finish(ctx context.Context) error {
	whole := s.whole.Load()
	err := s.WaitAcked(ctx)
	if whole && err == nil {
		_ = s.conn.SetLinger(endWait) // the process may exit next, however many others are closing
		return s.Close()
	}
	_ = s.Abort()
	return err
}
