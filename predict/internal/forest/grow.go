package forest

import (
	"math"
	"math/rand/v2"
	"slices"
)

// maxDrawn caps the bootstrap sample that shapes a tree. All samples fill its leaves.
const maxDrawn = 1 << 16

// A grower grows one tree after another, straight into their encoding.
// A row is an index into samples.
type grower struct {
	samples []Sample
	config  *Config
	tails   [2]tail
	sorter  sorter

	drawn, all []uint32
	tested     []uint8
	random     *rand.Rand
	out        []byte
}

func newGrower(samples []Sample, c *Config, tails [2]tail) *grower {
	return &grower{
		samples: samples, config: c, tails: tails,
		sorter: newSorter(len(samples)),
		drawn:  make([]uint32, min(len(samples), maxDrawn)),
		all:    make([]uint32, len(samples)),
	}
}

func (g *grower) tree(random *rand.Rand) []byte {
	g.random, g.out, g.tested = random, nil, slices.Clone(g.config.Tested)
	for i := range g.drawn {
		g.drawn[i] = random.Uint32N(uint32(len(g.samples)))
	}
	for i := range g.all {
		g.all[i] = uint32(i)
	}
	g.grow(g.drawn, g.all, g.config.Depth)
	return g.out
}

// grow appends the subtree that the drawn rows call for, with all rows in its leaves.
func (g *grower) grow(drawn, all []uint32, depth int) {
	if depth > 0 {
		if s, ok := g.bestSplit(drawn); ok {
			g.out = appendSplit(g.out, s.feature, s.threshold)
			d, a := g.partition(drawn, s), g.partition(all, s)
			g.grow(drawn[:d], all[:a], depth-1)
			g.grow(drawn[d:], all[a:], depth-1)
			return
		}
	}
	l := g.narrowestLeaf(all)
	if g.config.LowerOnly {
		l.sketches[high] = sketch{} // MaxValue above the base, at every point
	}
	g.out = appendLeaf(g.out, &l)
}

// partition moves the rows that go left to the front, and counts them.
func (g *grower) partition(rows []uint32, s split) (left int) {
	for i, row := range rows {
		if g.samples[row].X[s.feature] <= s.threshold {
			rows[i], rows[left] = rows[left], row
			left++
		}
	}
	return left
}

// narrowestLeaf describes the rows from the base that brings their bounds closest together.
func (g *grower) narrowestLeaf(rows []uint32) (best leaf) {
	narrowest := int32(math.MaxInt32)
	for _, base := range g.config.Bases {
		if g.mostLack(rows, base) {
			continue
		}
		l := g.leaf(rows, base)
		if width := -l.sketches[high].point(pivot) - l.sketches[low].point(pivot); width < narrowest {
			best, narrowest = l, width
		}
	}
	if narrowest == math.MaxInt32 {
		return g.leaf(rows, NoBase)
	}
	return best
}

func (g *grower) mostLack(rows []uint32, base uint8) bool {
	lacking := 0
	for _, row := range rows {
		if g.samples[row].X.lacks(base) {
			lacking++
		}
	}
	return lacking > len(rows)/2
}

func (g *grower) leaf(rows []uint32, base uint8) leaf {
	items := g.sorter.items[:len(rows)]
	for i, row := range rows {
		s := &g.samples[row]
		items[i] = item{key: uint16(int32(s.Y) - s.X.base(base) + MaxValue)}
	}
	g.sorter.sort(items)
	l := leaf{base: base}
	last := int64(len(items) - 1)
	for i := range points {
		fromLow := min(g.tails[low].level(i)*(last+1)/Whole, last)
		fromHigh := min(g.tails[high].level(i)*(last+1)/Whole, last)
		l.sketches[low].put(i, int32(items[fromLow].key)-MaxValue)
		l.sketches[high].put(i, MaxValue-int32(items[last-fromHigh].key))
	}
	return l
}
