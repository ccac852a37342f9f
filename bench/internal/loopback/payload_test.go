package loopback

import (
	"bytes"
	"net"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func checkInPieces(stream []byte, size int) error {
	checker := newStreamChecker()
	for piece := range slices.Chunk(stream, size) {
		if err := checker.check(piece); err != nil {
			return err
		}
	}
	return nil
}

func TestStreamIsCheckedHoweverItIsCut(t *testing.T) {
	const cut = 3 * cellSize
	stream := newCells(200 * cellSize)
	stamp(stream[:cut], 0)
	stamp(stream[cut:], cut)
	zeroFiller := make([]byte, len(stream))
	stamp(zeroFiller, 0)
	for _, size := range []int{1, 5, cellSize, 1472, len(stream)} {
		require.NoError(t, checkInPieces(stream, size))
		for fault, broken := range map[string][]byte{
			"a byte lost":    slices.Concat(stream[:cut+100], stream[cut+101:]),
			"a cell lost":    slices.Concat(stream[:cut], stream[cut+cellSize:]),
			"cells repeated": slices.Concat(stream[:cut], stream),
			"no filler":      zeroFiller,
		} {
			assert.Error(t, checkInPieces(broken, size), "%s, in pieces of %d", fault, size)
		}
	}
}

// mirror reads back what was written, after passing it through change.
type mirror struct {
	net.Conn
	bytes  bytes.Buffer
	change func(*[messageSize]byte)
}

func (m *mirror) Write(p []byte) (int, error) { return m.bytes.Write(p) }

func (m *mirror) Read(p []byte) (int, error) {
	defer m.change((*[messageSize]byte)(p))
	return m.bytes.Read(p)
}

func TestReplyMustComeFromTheServer(t *testing.T) {
	c := newCaller(0)
	c.conn = &mirror{change: invert}
	require.NoError(t, c.call())
	c.conn = &mirror{change: func(*[messageSize]byte) {}}
	assert.ErrorIs(t, c.call(), errWrongReply)
}
