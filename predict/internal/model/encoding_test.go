package model

import (
	"encoding/binary"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func leaf(base byte, low, high int16) []byte {
	b := []byte{0x80 + base}
	for _, v := range slices.Concat(slices.Repeat([]int16{low}, 8), slices.Repeat([]int16{high}, 8)) {
		b = binary.BigEndian.AppendUint16(b, uint16(v))
	}
	return b
}

// handMade follows docs/formats.md, up to the checksum. It has one tree, by which flows to
// peer "a" are from half to twice the last, and all others are from 1 to 1024 bytes.
func handMade() []byte {
	return slices.Concat(
		[]byte("qclimbRF\x00\x01"),
		[]byte("\x00\x01\xaf\x63\xdc\x4c\x86\x01\xec\x8c"),
		[]byte("\x00\x00\xc3\x50\x00\x00\xc3\x50\x00\x01"),
		[]byte{2, 0, 0}, leaf(16, 256, 2816), leaf(3, -256, 256),
	)
}

const treeAt = 30

func TestDocumentedFormat(t *testing.T) {
	stored := seal(handMade())
	m, err := Decode(stored)
	require.NoError(t, err)
	assert.Equal(t, stored, m.Encode())
	assert.InDelta(t, 0.9, m.Beta(), 1e-12)

	var h History
	h.End(CodeOf(1000), 0)
	assert.Equal(t, []int64{500, 2000}, inBytes(m.Bounds(&h, Given{Peer: m.Rank(IDOf("a"))})))
	assert.Equal(t, []int64{1, 1024}, inBytes(m.Bounds(&h, Given{Peer: m.Rank(IDOf("b"))})))
}

func inBytes(b Bounds) []int64 { return []int64{Least(b.Lower), Least(b.Upper)} }

// handMadeWithHints has no peers. Flows labelled "a" are from half to twice their request. Others are
// their first write if the request before was at most 1024 bytes, and otherwise from 1 to 1024 bytes.
func handMadeWithHints() []byte {
	return slices.Concat(
		[]byte("qclimbRF\x00\x02\x00\x00"), handMade()[10:treeAt],
		[]byte{19, 0, 0}, []byte{20, 11, 0}, leaf(17, 0, 0), leaf(16, 256, 2816), leaf(18, -256, 256),
	)
}

func TestDocumentedFormatWithHints(t *testing.T) {
	stored := seal(handMadeWithHints())
	m, err := Decode(stored)
	require.NoError(t, err)
	assert.Equal(t, stored, m.Encode())

	var h History
	bounds := func(label string) []int64 {
		return inBytes(m.Bounds(&h, Given{Label: m.LabelRank(label), FirstWrite: CodeOf(21), Request: CodeOf(1000)}))
	}
	assert.Equal(t, []int64{500, 2000}, bounds("a"))
	assert.Equal(t, []int64{500, 2000}, bounds("label-af63dc4c8601ec8c"))
	assert.Equal(t, []int64{21, 21}, bounds("b"))
	h.End(1, CodeOf(2000))
	assert.Equal(t, []int64{1, 1024}, bounds(""))
}

func TestEveryFlippedBitAndEveryCutIsRefused(t *testing.T) {
	stored := seal(handMade())
	for i := range stored {
		_, err := Decode(stored[:i])
		require.Error(t, err, "cut at %d", i)
		for bit := range 8 {
			damaged := slices.Clone(stored)
			damaged[i] ^= 1 << bit
			_, err = Decode(damaged)
			require.Error(t, err, "byte %d, bit %d", i, bit)
		}
	}
}

func TestInvalidModelsWithTheRightChecksum(t *testing.T) {
	patched := func(at int, with ...byte) []byte {
		b := handMade()
		copy(b[at:], with)
		return b
	}
	head := handMade()[:treeAt]
	for want, body := range map[string][]byte{
		"not a qclimb model":      patched(0, 'Q'),
		"format version 3":        patched(9, 3),
		"labels are cut short":    handMadeWithHints()[:13],
		"unknown feature 17":      patched(treeAt, 17),
		"unknown feature 21":      slices.Concat(handMadeWithHints()[:treeAt+2], []byte{21, 0, 0}, leaf(16, 0, 0), leaf(16, 0, 0)),
		"65535 peers":             patched(10, 0xff, 0xff),
		"peers are cut short":     patched(10, 0x10, 0),
		"peer is listed twice":    slices.Concat(patched(11, 2)[:20], handMade()[12:]),
		"not under a half":        patched(20, 0xff),
		"0 trees":                 patched(28, 0, 0),
		"65535 trees":             patched(28, 0xff, 0xff),
		"tree 2: the trees are":   patched(28, 0, 2),
		"unknown feature 16":      patched(treeAt, 16),
		"unknown base 17":         slices.Concat(head, leaf(17, 0, 0)),
		"out of order":            patched(treeAt+4, 2),
		"or range":                slices.Concat(head, leaf(3, -32768, 0)),
		"deeper than 20":          slices.Concat(head, make([]byte, 3000)),
		"1 bytes follow the last": append(handMade(), 0),
	} {
		_, err := Decode(seal(body))
		require.ErrorContains(t, err, want)
	}
}

// The target adds the checksum itself, since no mutation would get past it otherwise.
func FuzzDecode(f *testing.F) {
	f.Add(handMade(), int64(1000))
	f.Add(handMadeWithHints(), int64(1000))
	f.Add(slices.Concat(handMade()[:treeAt-1], []byte{2}, leaf(15, -10495, 10495), leaf(0, 10495, -10495)), int64(1)<<50)
	f.Fuzz(func(t *testing.T, body []byte, size int64) {
		stored := seal(slices.Clone(body))
		m, err := Decode(stored)
		if err != nil {
			return
		}
		require.Equal(t, stored, m.Encode())
		var h History
		for i := range int64(Recent + 1) {
			b := m.Bounds(&h, Given{m.Rank(IDOf("a")), m.LabelRank("a"), CodeOf(size), CodeOf(size >> 8)})
			require.LessOrEqual(t, b.Lower, b.Upper)
			h.End(CodeOf(size>>i), CodeOf(i))
		}
	})
}
