package qdebug

import (
	"cmp"
	"slices"

	"github.com/qclimb/qclimb/internal/transport/inspect"
)

// ranking keeps the rows with the largest keys. Equals go by address, so that they keep their places from one report to the next.
type ranking[R inspect.Conn | inspect.Flow] struct {
	limit int
	key   func(*R) int64
	id    func(*R) *inspect.Identity
	rows  []*R // best first
}

func rankFlows(limit int) ranking[inspect.Flow] {
	return ranking[inspect.Flow]{
		limit: limit, key: func(f *inspect.Flow) int64 { return int64(f.Took) }, id: func(f *inspect.Flow) *inspect.Identity { return &f.Identity },
	}
}

func (r *ranking[R]) compare(a, b *R) int {
	if order := cmp.Compare(r.key(b), r.key(a)); order != 0 {
		return order
	}
	x, y := r.id(a), r.id(b)
	return cmp.Or(x.Peer.Compare(y.Peer), x.Local.Compare(y.Local), cmp.Compare(x.Stream, y.Stream))
}

// last returns the row that a newcomer must beat, or nil while there is room.
func (r *ranking[R]) last() *R {
	if len(r.rows) < r.limit {
		return nil
	}
	return r.rows[r.limit-1]
}

// add keeps a copy.
func (r *ranking[R]) add(row *R) {
	kept := r.last()
	switch {
	case kept == nil:
		kept = new(R)
	case r.compare(row, kept) < 0:
		r.rows = r.rows[:r.limit-1]
	default:
		return
	}
	*kept = *row
	at, _ := slices.BinarySearchFunc(r.rows, kept, r.compare)
	r.rows = slices.Insert(r.rows, at, kept)
}

func (r *ranking[R]) best() []R {
	rows := make([]R, len(r.rows))
	for i, row := range r.rows {
		rows[i] = *row
	}
	return rows
}
