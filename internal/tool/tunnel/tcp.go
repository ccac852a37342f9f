package tunnel

import (
	"context"
	"errors"
	"io"
	"net"
	"os"
	"sync"
	"syscall"
	"time"
)

// tcpConn is a *net.TCPConn, or a *qclimb.Conn that has fallen back to one.
type tcpConn interface {
	net.Conn
	CloseWrite() error
	SetLinger(seconds int) error
}

type tcpSide struct {
	conn tcpConn
	read func() ([]byte, error)

	writing  sync.Mutex // held from the start of a write until writeErr has its result
	writeErr error
}

func newTCPSide(conn *net.TCPConn) *tcpSide {
	var reader tcpReader
	return newTCPSideReading(conn, func() ([]byte, error) { return reader.read(conn) })
}

// newTCPSideReading makes closing a reset until the stream is whole. That holds when the kernel does the closing too,
// so even a tunnel that is killed gives no clean end to half a stream.
func newTCPSideReading(conn tcpConn, read func() ([]byte, error)) *tcpSide {
	_ = conn.SetLinger(0) // fails only if the connection already has
	return &tcpSide{conn: conn, read: read}
}

func (s *tcpSide) CloseWrite() error {
	_ = s.conn.SetLinger(-1)
	return s.conn.CloseWrite()
}

func (s *tcpSide) finish(context.Context) error { return s.conn.Close() }

func (s *tcpSide) next() ([]byte, error) {
	piece, err := s.read()
	if errors.Is(err, io.EOF) {
		if hidden := s.errorTakenByWrite(); hidden != nil {
			return nil, hidden
		}
	}
	return piece, err
}

// errorTakenByWrite tells a true end from a false one. The kernel reports a reset or a timeout to one call
// only, and if that is a write, reads see EOF. A reset that follows a true end is EPIPE instead.
func (s *tcpSide) errorTakenByWrite() error {
	_ = s.conn.SetWriteDeadline(time.Unix(1, 0)) // a blocked write lets go of the lock
	s.writing.Lock()
	defer s.writing.Unlock()
	_ = s.conn.SetWriteDeadline(time.Time{})
	if errors.Is(s.writeErr, syscall.EPIPE) {
		return nil
	}
	return s.writeErr
}

func (s *tcpSide) Write(p []byte) (total int, err error) {
	for total < len(p) && err == nil {
		s.writing.Lock()
		var n int
		if n, err = s.conn.Write(p[total:]); errors.Is(err, os.ErrDeadlineExceeded) {
			err = nil // errorTakenByWrite's doing
		}
		total, s.writeErr = total+n, err
		s.writing.Unlock()
	}
	return total, err
}
