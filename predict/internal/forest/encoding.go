package forest

import (
	"encoding/binary"
	"errors"
	"fmt"
)

// docs/formats.md describes the encoding.
const (
	headerSize = 4 + 4 + 2
	splitSize  = 1 + 2
	leafSize   = 1 + 2*points*2
	leafTag    = 0x80
)

var errShort = errors.New("the trees are cut short")

// Append appends the forest's encoding to b.
func (f *Forest) Append(b []byte) []byte {
	b = appendHeader(b, f.tails, len(f.roots))
	for _, root := range f.roots {
		b = f.appendTree(b, root)
	}
	return b
}

func (f *Forest) appendTree(b []byte, at uint32) []byte {
	n := f.nodes[at]
	if n.next == at {
		return appendLeaf(b, &f.leaves[n.leaf])
	}
	b = appendSplit(b, n.feature, n.threshold)
	return f.appendTree(f.appendTree(b, n.next), n.next+1)
}

func appendHeader(b []byte, tails [2]tail, trees int) []byte {
	for _, t := range tails {
		b = binary.BigEndian.AppendUint32(b, uint32(t.share))
	}
	return binary.BigEndian.AppendUint16(b, uint16(trees))
}

func appendSplit(b []byte, feature uint8, threshold uint16) []byte {
	return binary.BigEndian.AppendUint16(append(b, feature), threshold)
}

func appendLeaf(b []byte, l *leaf) []byte {
	b = append(b, leafTag+l.base)
	for side := range l.sketches {
		for i := range points {
			b = binary.BigEndian.AppendUint16(b, uint16(signed(side, l.sketches[side].point(i))))
		}
	}
	return b
}

// Decode is the inverse of Append. It allocates in proportion to len(b), whatever b claims.
// The trees may use only the first so many features.
func Decode(b []byte, features uint8) (*Forest, error) {
	if len(b) < headerSize {
		return nil, errShort
	}
	f := Forest{features: features}
	for side := range f.tails {
		share := binary.BigEndian.Uint32(b[4*side:])
		if share >= Whole/2 {
			return nil, fmt.Errorf("a tail of %d millionths is not under a half", share)
		}
		f.tails[side] = newTail(int64(share))
	}
	trees := int(binary.BigEndian.Uint16(b[8:]))
	if trees < 1 || trees > MaxTrees {
		return nil, fmt.Errorf("%d trees; there must be 1 to %d", trees, MaxTrees)
	}
	b = b[headerSize:]
	leaves := (len(b) + trees*splitSize) / (leafSize + splitSize) // a tree has one split fewer
	f.leaves, f.nodes = make([]leaf, 0, leaves), make([]node, 0, 2*leaves)
	for t := range trees {
		root := uint32(len(f.nodes))
		f.roots, f.nodes = append(f.roots, root), append(f.nodes, node{})
		var err error
		if b, err = f.decodeTree(b, root, 0); err != nil {
			return nil, fmt.Errorf("tree %d: %w", t+1, err)
		}
	}
	if len(b) > 0 {
		return nil, fmt.Errorf("%d bytes follow the last tree", len(b))
	}
	return &f, nil
}

// decodeTree fills nodes[at], and all below it, from the front of b.
func (f *Forest) decodeTree(b []byte, at uint32, depth int) (rest []byte, err error) {
	switch {
	case depth > MaxDepth:
		return nil, fmt.Errorf("it is deeper than %d", MaxDepth)
	case len(b) < leafSize: // even a split has leaves to come
		return nil, errShort
	case b[0] >= leafTag:
		f.depth = max(f.depth, depth)
		return b[leafSize:], f.decodeLeaf(b, at)
	case b[0] >= f.features || b[0] == NoBase:
		return nil, fmt.Errorf("a node tests unknown feature %d", b[0])
	}
	next := uint32(len(f.nodes))
	f.nodes = append(f.nodes, node{}, node{})
	f.nodes[at] = node{next: next, feature: b[0], threshold: binary.BigEndian.Uint16(b[1:])}
	f.uses[b[0]] = true
	if b, err = f.decodeTree(b[splitSize:], next, depth+1); err != nil {
		return nil, err
	}
	return f.decodeTree(b, next+1, depth+1)
}

func (f *Forest) decodeLeaf(b []byte, at uint32) error {
	l := leaf{base: b[0] - leafTag}
	if l.base >= f.features && l.base != NoBase {
		return fmt.Errorf("a leaf has unknown base %d", l.base)
	}
	for side := range l.sketches {
		previous := int32(-MaxValue)
		for i := range points {
			v := signed(side, int32(int16(binary.BigEndian.Uint16(b[1+2*(side*points+i):]))))
			if v < previous || v > MaxValue {
				return errors.New("a leaf's quantiles are out of order or range")
			}
			l.sketches[side].put(i, v)
			previous = v
		}
	}
	f.nodes[at] = node{next: at, leaf: uint32(len(f.leaves)), threshold: neverExceeded}
	f.leaves = append(f.leaves, l)
	f.uses[l.base] = true
	return nil
}
