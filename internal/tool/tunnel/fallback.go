package tunnel

import (
	"context"
	"sync/atomic"

	"github.com/qclimb/qclimb"
)

// fallbackSide is a qclimb side that has fallen back to TCP, and so needs a tcpSide's care for how a stream ends.
type fallbackSide struct {
	*tcpSide
	conn   *qclimb.Conn
	whole  atomic.Bool
	buffer [32 << 10]byte
}

func newFallbackSide(conn *qclimb.Conn) *fallbackSide {
	s := &fallbackSide{conn: conn}
	s.tcpSide = newTCPSideReading(conn, func() ([]byte, error) { return readPiece(conn, s.buffer[:]) })
	return s
}

func (s *fallbackSide) next() ([]byte, error) {
	if s.conn.ConnectionState() != nil {
		return s.read() // TLS has no false ends, and would not survive the test for one
	}
	return s.tcpSide.next()
}

func (s *fallbackSide) CloseWrite() error {
	s.whole.Store(true)
	return s.tcpSide.CloseWrite()
}

// finish must abort half a stream, to which TLS's Close would give a clean end.
func (s *fallbackSide) finish(context.Context) error {
	if s.whole.Load() {
		return s.conn.Close()
	}
	return s.conn.Abort()
}
