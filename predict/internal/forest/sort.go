package forest

// An item is a value to sort, with its place among a node's drawn rows.
type item struct{ key, place uint16 }

// A sorter is a radix sort's two buffers. Sorting is most of the work of training,
// and 16-bit keys need just two passes.
type sorter struct{ items, spare []item }

func newSorter(n int) sorter { return sorter{make([]item, n), make([]item, n)} }

func (s *sorter) sort(items []item) {
	spare := s.spare[:len(items)]
	sortByByte(spare, items, 0)
	sortByByte(items, spare, 8)
}

func sortByByte(dst, src []item, shift uint) {
	var next [256]uint32
	for _, it := range src {
		next[uint8(it.key>>shift)]++
	}
	var start uint32
	for b, count := range &next {
		next[b] = start
		start += count
	}
	for _, it := range src {
		b := uint8(it.key >> shift)
		dst[next[b]] = it
		next[b]++
	}
}
