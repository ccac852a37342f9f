package memcache

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"strings"
)

const (
	// maxUnsent bounds the replies that wait to be written together.
	maxUnsent = 4 * maxValue
	// maxKept bounds the buffer that an idle connection keeps for them.
	maxKept = 64 << 10
)

// session is one client's connection.
type session struct {
	*Server
	conn     io.ReadWriter
	in       *bufio.Reader
	unsent   bytes.Buffer
	unwanted int  // bytes of a refused value, which must not be taken for commands
	over     bool // the client has quit, or the connection has failed
}

func newSession(server *Server, conn io.ReadWriter) *session {
	s := &session{Server: server, conn: conn}
	s.in = bufio.NewReader(s)
	return s
}

func (s *session) run() {
	defer s.flush()
	for !s.over {
		line, ok := s.readLine()
		if !ok {
			return
		}
		s.say(s.execute(strings.FieldsFunc(line, func(r rune) bool { return r == ' ' })))
	}
}

// Read sends the replies so far before it waits for more input. Each reply, or the replies to a
// whole pipeline, thus leave in one Write, whose length tells qclimb the size of the flow.
func (s *session) Read(p []byte) (int, error) {
	s.flush()
	return s.conn.Read(p)
}

func (s *session) flush() {
	if _, err := s.unsent.WriteTo(s.conn); err != nil {
		s.over = true
	}
	if s.over || s.unsent.Cap() > maxKept {
		s.unsent = bytes.Buffer{}
	}
}

func (s *session) say(r reply) {
	if r != silence {
		s.unsent.WriteString(string(r))
		s.unsent.WriteString("\r\n")
	}
	if s.unsent.Len() > maxUnsent {
		s.flush()
	}
}

func (s *session) readLine() (string, bool) {
	if _, err := s.in.Discard(s.unwanted); err != nil {
		return "", false
	}
	s.unwanted = 0
	var line []byte
	for {
		part, err := s.in.ReadSlice('\n')
		line = append(line, part...)
		switch {
		case len(line) > maxLine:
			s.say(lineTooLong)
			return "", false
		case !errors.Is(err, bufio.ErrBufferFull):
			return strings.TrimSuffix(strings.TrimSuffix(string(line), "\n"), "\r"), err == nil
		}
	}
}

// readValue reads the block that follows a storage command. It fails unless a line ends there.
func (s *session) readValue(size int) (value string, ok bool) {
	block := make([]byte, size+len("\r\n"))
	if _, err := io.ReadFull(s.in, block); err != nil {
		s.over = true
		return "", false
	}
	return strings.CutSuffix(string(block), "\r\n")
}
