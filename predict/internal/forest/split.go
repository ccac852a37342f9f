package forest

import "math"

type split struct {
	feature   uint8
	threshold uint16
	spread    float64 // of both sides together
}

const maxBases = 8

// moments sum some targets, and their squares, as measured from each of the bases.
type moments struct {
	count        int64
	sum, squares [maxBases]int64
}

func (m *moments) add(s *Sample, bases []uint8) {
	weight := 1 + int64(s.Extra)
	m.count += weight
	for i, base := range bases {
		d := int64(int32(s.Y) - s.X.base(base))
		m.sum[i] += weight * d
		m.squares[i] += weight * d * d
	}
}

// spread returns count times standard deviation, from the best base, of the targets that are
// in m but not in its subset part. That is in proportion to the total width of their bounds.
// The usual squared error would see no gain in parting steady targets from erratic ones
// of the same mean.
func (m *moments) spread(part *moments, bases int) float64 {
	least := int64(math.MaxInt64)
	for i := range bases {
		sum := m.sum[i] - part.sum[i]
		least = min(least, (m.count-part.count)*(m.squares[i]-part.squares[i])-sum*sum)
	}
	return math.Sqrt(float64(least))
}

var none moments

// bestSplit tries some features at random, and more until one of them helps.
func (g *grower) bestSplit(rows []uint32) (best split, ok bool) {
	if len(rows) < 2*g.config.MinLeaf {
		return split{}, false
	}
	var total moments
	for _, row := range rows {
		total.add(&g.samples[row], g.config.Bases)
	}
	best.spread = total.spread(&none, len(g.config.Bases))
	if best.spread == 0 {
		return split{}, false
	}
	g.random.Shuffle(len(g.tested), func(i, j int) { g.tested[i], g.tested[j] = g.tested[j], g.tested[i] })
	for tried, feature := range g.tested {
		if ok && tried >= g.config.Tried {
			break
		}
		if s := g.splitOn(feature, rows, &total); s.spread < best.spread {
			best, ok = s, true
		}
	}
	return best, ok
}

// splitOn returns the best threshold for one feature, with an infinite spread if there is none.
func (g *grower) splitOn(feature uint8, rows []uint32, total *moments) split {
	items := g.sorter.items[:len(rows)]
	for i, row := range rows {
		items[i] = item{key: g.samples[row].X[feature], place: uint16(i)}
	}
	g.sorter.sort(items)

	best := split{feature: feature, spread: math.Inf(1)}
	bases := g.config.Bases
	var left moments
	for i, it := range items[:len(items)-g.config.MinLeaf] {
		left.add(&g.samples[rows[it.place]], bases)
		next := items[i+1].key
		if i+1 < g.config.MinLeaf || next == it.key {
			continue
		}
		if spread := left.spread(&none, len(bases)) + total.spread(&left, len(bases)); spread < best.spread {
			best.threshold, best.spread = (it.key+next)/2, spread
		}
	}
	return best
}
