package loopback

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
)

const (
	messageSize = 64

	// A bulk stream is made of cells: each has its number, and then the same filler.
	cellSize  = 1024
	stampSize = 8

	// Comparing every byte would slow the fastest peers most, so only one read in this many has its filler checked.
	fullCheckEvery = 32
)

var errWrongReply = errors.New("a reply does not match its request")

// caller makes requests that differ from each other and from every other caller's.
type caller struct {
	conn           net.Conn
	random         rand.PCG
	request, reply [messageSize]byte
}

func newCaller(id int) *caller { return &caller{random: *rand.NewPCG(uint64(id), 0)} }

func (c *caller) call() error {
	for i := 0; i < messageSize; i += 8 {
		binary.LittleEndian.PutUint64(c.request[i:], c.random.Uint64())
	}
	if _, err := c.conn.Write(c.request[:]); err != nil {
		return err
	}
	if _, err := io.ReadFull(c.conn, c.reply[:]); err != nil {
		return fmt.Errorf("reading a reply: %w", err)
	}
	if invert(&c.reply); c.reply != c.request {
		return errWrongReply
	}
	return nil
}

// answer returns one request inverted, which shows that it reached the server.
func answer(conn net.Conn, message *[messageSize]byte) error {
	if _, err := io.ReadFull(conn, message[:]); err != nil {
		return err
	}
	invert(message)
	_, err := conn.Write(message[:])
	return err
}

func invert(message *[messageSize]byte) {
	for i := 0; i < messageSize; i += 8 {
		binary.LittleEndian.PutUint64(message[i:], ^binary.LittleEndian.Uint64(message[i:]))
	}
}

// newCells returns size bytes of cells, yet to be stamped.
func newCells(size int) []byte {
	cell := make([]byte, cellSize)
	_, _ = rand.NewChaCha8([32]byte{}).Read(cell) // never fails
	return bytes.Repeat(cell, size/cellSize)
}

// stamp numbers the cells for their offset in the stream.
func stamp(cells []byte, offset int64) {
	for i := 0; i < len(cells); i += cellSize {
		binary.LittleEndian.PutUint64(cells[i:], uint64(offset+int64(i))/cellSize)
	}
}

// streamChecker checks a stream of cells, however it is cut into reads.
type streamChecker struct {
	cell   []byte
	offset uint64
	reads  uint64
}

func newStreamChecker() *streamChecker { return &streamChecker{cell: newCells(cellSize)} }

func (s *streamChecker) check(p []byte) error {
	checked := stampSize
	if s.reads%fullCheckEvery == 0 {
		checked = cellSize
	}
	s.reads++
	for len(p) > 0 {
		at := int(s.offset % cellSize)
		n := min(len(p), cellSize-at)
		binary.LittleEndian.PutUint64(s.cell, s.offset/cellSize)
		if end := min(at+n, checked); at < end && !bytes.Equal(p[:end-at], s.cell[at:end]) {
			return fmt.Errorf("the stream is wrong near byte %d", s.offset)
		}
		p, s.offset = p[n:], s.offset+uint64(n)
	}
	return nil
}
