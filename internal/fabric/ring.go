package fabric

import "time"

type entry[T any] struct {
	packet Packet[T]
	time   time.Duration
}

// ring is a queue that allocates only to grow. Its capacity is a power of two.
type ring[T any] struct {
	entries   []entry[T]
	head, len int
}

func (r *ring[T]) at(i int) *entry[T] {
	return &r.entries[(r.head+i)&(len(r.entries)-1)]
}

func (r *ring[T]) push(e entry[T]) {
	if r.len == len(r.entries) {
		r.grow()
	}
	*r.at(r.len) = e
	r.len++
}

// insertByTime keeps the ring sorted, and equal times in order of insertion.
// Only packets held back by a fault ever have to move.
func (r *ring[T]) insertByTime(e entry[T]) {
	r.push(e)
	for i := r.len - 1; i > 0 && r.at(i-1).time > e.time; i-- {
		*r.at(i), *r.at(i - 1) = *r.at(i - 1), e
	}
}

func (r *ring[T]) pop() entry[T] {
	first := r.at(0)
	e := *first
	*first = entry[T]{} // let go of the payload
	r.head = (r.head + 1) & (len(r.entries) - 1)
	r.len--
	return e
}

func (r *ring[T]) grow() {
	entries := make([]entry[T], max(8, 2*len(r.entries)))
	n := copy(entries, r.entries[r.head:])
	copy(entries[n:], r.entries[:r.head])
	r.entries, r.head = entries, 0
}
