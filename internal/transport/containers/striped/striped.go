// Package striped is a set that many goroutines change, and that can be walked without holding them up.
package striped

import (
	"hash/maphash"
	"iter"
	"sync"
)

var seed = maphash.MakeSeed()

// Set is empty and ready as its zero value. Its locks are leaves.
type Set[T comparable] struct{ stripes [32]stripe[T] }

type stripe[T comparable] struct {
	mu    sync.Mutex
	items map[T]struct{}
	_     [48]byte // fills the cache line
}

func (s *Set[T]) lock(item T) *stripe[T] {
	p := &s.stripes[maphash.Comparable(seed, item)%uint64(len(s.stripes))]
	p.mu.Lock()
	return p
}

// Add puts an item in.
func (s *Set[T]) Add(item T) {
	p := s.lock(item)
	defer p.mu.Unlock()
	if p.items == nil {
		p.items = map[T]struct{}{}
	}
	p.items[item] = struct{}{}
}

// Remove takes it out, if it is there.
func (s *Set[T]) Remove(item T) {
	p := s.lock(item)
	defer p.mu.Unlock()
	delete(p.items, item)
	if len(p.items) == 0 {
		p.items = nil // a map never shrinks
	}
}

// All yields the items with no lock held. One that comes or goes meanwhile may be left out.
func (s *Set[T]) All() iter.Seq[T] {
	return func(yield func(T) bool) {
		for i, more := 0, true; more && i < len(s.stripes); i++ {
			p := &s.stripes[i]
			p.mu.Lock()
			for item := range p.items {
				p.mu.Unlock()
				more = yield(item)
				p.mu.Lock()
				if !more {
					break
				}
			}
			p.mu.Unlock()
		}
	}
}
