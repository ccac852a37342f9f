package forest

import (
	"math"
	"math/rand/v2"
	"slices"
)

// maxDrawn caps the bootstrap sample that shapes a tree. All samples fill its leaves.
// With weights the cap is lower, so that their moments cannot overflow.
const maxDrawn, maxDrawnWeighted = 1 << 16, 1 << 14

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
	todo       []branch // the next is last
	out        []byte
}

// A branch is a subtree yet to be grown: the drawn rows shape it, and all rows fill its leaves.
type branch struct {
	drawn, all []uint32
	depth      int
}

func newGrower(samples []Sample, c *Config) *grower {
	drawn := maxDrawn
	if slices.ContainsFunc(samples, func(s Sample) bool { return s.Extra > 0 }) {
		drawn = maxDrawnWeighted
	}
	return &grower{
		samples: samples, config: c, tails: c.tails(),
		sorter: newSorter(len(samples)),
		drawn:  make([]uint32, min(len(samples), drawn)),
		all:    make([]uint32, len(samples)),
	}
}

func (g *grower) tree(number int) []byte {
	for g.plant(number); len(g.todo) > 0; {
		g.growNode()
	}
	return g.out
}

func (g *grower) plant(number int) {
	random := rand.New(rand.NewPCG(g.config.Seed, uint64(number)))
	g.random, g.out, g.tested = random, nil, slices.Clone(g.config.Tested)
	for i := range g.drawn {
		g.drawn[i] = random.Uint32N(uint32(len(g.samples)))
	}
	for i := range g.all {
		g.all[i] = uint32(i)
	}
	g.todo = append(g.todo, branch{g.drawn, g.all, g.config.Depth})
}

// growNode appends the next node, and returns how many rows that took.
func (g *grower) growNode() (rows int) {
	b := g.todo[len(g.todo)-1]
	g.todo = g.todo[:len(g.todo)-1]
	if b.depth > 0 {
		if s, ok := g.bestSplit(b.drawn); ok {
			g.out = appendSplit(g.out, s.feature, s.threshold)
			d, a := g.partition(b.drawn, s), g.partition(b.all, s)
			g.todo = append(g.todo, branch{b.drawn[d:], b.all[a:], b.depth - 1}, branch{b.drawn[:d], b.all[:a], b.depth - 1})
			return len(b.all)
		}
	}
	l := g.narrowestLeaf(b.all)
	if g.config.LowerOnly {
		l.sketches[high] = sketch{} // MaxValue above the base, at every point
	}
	g.out = appendLeaf(g.out, &l)
	return len(b.all)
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
	items := g.sorter.items[:0]
	for _, row := range rows {
		if s := &g.samples[row]; !g.config.OmitLacking || !s.X.lacks(base) {
			items = append(items, item{key: uint16(int32(s.Y) - s.X.base(base) + MaxValue)})
		}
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
