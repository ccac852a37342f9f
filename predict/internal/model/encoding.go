package model

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"

	"github.com/qclimb/qclimb/predict/internal/forest"
)

// docs/formats.md describes the format.
const (
	magic        = "qclimbRF"
	headerSize   = len(magic) + 2 + 2
	idSize       = 8
	checksumSize = 4

	// MaxSize is the most bytes that a stored model may have. Training stays well below it.
	MaxSize = 64 << 20
)

// The versions of the format.
const (
	withoutHints = 1
	withHints    = 2
)

// Encode returns the model's stored form.
func (m *Model) Encode() []byte {
	b := m.peers.append(binary.BigEndian.AppendUint16([]byte(magic), m.version))
	if m.version >= withHints {
		b = m.labels.append(b)
	}
	return seal(m.forest.Append(b))
}

func (r ranks) append(b []byte) []byte {
	b = binary.BigEndian.AppendUint16(b, uint16(len(r)))
	first := len(b)
	b = append(b, make([]byte, idSize*len(r))...)
	for id, rank := range r {
		binary.BigEndian.PutUint64(b[first+idSize*int(rank-1):], uint64(id))
	}
	return b
}

func seal(b []byte) []byte { return binary.BigEndian.AppendUint32(b, crc32.ChecksumIEEE(b)) }

// Decode is the inverse of Encode. It keeps no reference to b.
func Decode(b []byte) (*Model, error) {
	switch {
	case !bytes.HasPrefix(b, []byte(magic)):
		return nil, errors.New("not a qclimb model")
	case len(b) > MaxSize:
		return nil, fmt.Errorf("model is larger than %d MiB", MaxSize>>20)
	case len(b) < headerSize+checksumSize:
		return nil, errors.New("damaged model: it is cut short")
	}
	// Every version ends in the checksum, so damage is never taken for a newer format.
	b, checksum := b[:len(b)-checksumSize], b[len(b)-checksumSize:]
	if crc32.ChecksumIEEE(b) != binary.BigEndian.Uint32(checksum) {
		return nil, errors.New("damaged model: wrong checksum")
	}
	version := binary.BigEndian.Uint16(b[len(magic):])
	if version != withoutHints && version != withHints {
		return nil, fmt.Errorf("model has format version %d, and this release reads only versions %d and %d", version, withoutHints, withHints)
	}
	m, err := decodeBody(b[len(magic)+2:], version)
	if err != nil {
		return nil, fmt.Errorf("invalid model: %w", err)
	}
	return m, nil
}

func decodeBody(b []byte, version uint16) (m *Model, err error) {
	m = &Model{version: version}
	if m.peers, b, err = decodeRanks(b, "peer"); err != nil {
		return nil, err
	}
	features := uint8(forest.NoBase)
	if version >= withHints {
		features = forest.Features
		if m.labels, b, err = decodeRanks(b, "label"); err != nil {
			return nil, err
		}
	}
	m.forest, err = forest.Decode(b, features)
	return m, err
}

func decodeRanks(b []byte, what string) (r ranks, rest []byte, err error) {
	if len(b) < 2 {
		return nil, nil, fmt.Errorf("the %ss are cut short", what)
	}
	count, b := int(binary.BigEndian.Uint16(b)), b[2:]
	switch {
	case count > maxRanks:
		return nil, nil, fmt.Errorf("%d %ss; there may be at most %d", count, what, maxRanks)
	case len(b) < count*idSize:
		return nil, nil, fmt.Errorf("the %ss are cut short", what)
	}
	r = make(ranks, count)
	for i := range count {
		r[ID(binary.BigEndian.Uint64(b[i*idSize:]))] = uint16(i + 1)
	}
	if len(r) < count {
		return nil, nil, fmt.Errorf("a %s is listed twice", what)
	}
	return r, b[count*idSize:], nil
}
