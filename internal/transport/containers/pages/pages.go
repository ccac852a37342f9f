// Package pages stores a window of a byte stream in pooled pages, so that an idle connection holds none.
package pages

import (
	"sync"

	"github.com/qclimb/qclimb/internal/transport/containers/ring"
)

const (
	// Size is the unit in which memory is taken and given back.
	Size = 8 << 10
	// Small is as much as a Buffer holds with no page. Short messages on many streams would each take one, and
	// as pages are aligned alike, all would compete for the same few places in the processor's cache.
	Small = 208
)

type page [Size]byte

// store is the memory of a Buffer that is not empty.
type store struct {
	table ring.Queue[*page] // nil where nothing has been written; empty while the bytes are in small
	end   int64             // one above the highest offset written
	held  int
	small [Small]byte
}

var (
	pages  = sync.Pool{New: func() any { return new(page) }}
	stores = sync.Pool{New: func() any { return new(store) }}
)

// Buffer holds bytes by their stream offset. Its zero value is empty and begins at offset 0.
type Buffer struct {
	base  int64 // the offset of the store's first byte
	store *store
}

// Held returns the bytes of memory in use.
func (b *Buffer) Held() int {
	if b.store == nil {
		return 0
	}
	return max(b.store.held, Small)
}

// WriteAt stores data at an offset that has not been discarded.
func (b *Buffer) WriteAt(data []byte, offset int64) {
	if len(data) == 0 {
		return
	}
	if b.store == nil {
		b.store = stores.Get().(*store)
		b.store.end = b.base
	}
	s, at := b.store, int(offset-b.base)
	switch {
	case s.table.Len() > 0:
		s.writePages(data, at)
	case at+len(data) <= Small:
		copy(s.small[at:], data)
	default:
		s.writePages(s.small[:s.end-b.base], 0)
		s.writePages(data, at)
	}
	s.end = max(s.end, offset+int64(len(data)))
}

func (s *store) writePages(data []byte, at int) {
	for len(data) > 0 {
		for s.table.Len() <= at/Size {
			s.table.Push(nil)
		}
		slot := s.table.At(at / Size)
		if *slot == nil {
			*slot = pages.Get().(*page)
			s.held += Size
		}
		n := copy((*slot)[at%Size:], data)
		data, at = data[n:], at+n
	}
}

// ReadAt fills dst with bytes that were written and have not been discarded.
func (b *Buffer) ReadAt(dst []byte, offset int64) {
	s, at := b.store, int(offset-b.base)
	if len(dst) > 0 && s.table.Len() == 0 {
		copy(dst, s.small[at:])
		return
	}
	for len(dst) > 0 {
		n := copy(dst, (*s.table.At(at / Size))[at%Size:])
		dst, at = dst[n:], at+n
	}
}

// Discard gives up everything below offset.
func (b *Buffer) Discard(offset int64) {
	s := b.store
	if s == nil {
		b.base = max(b.base, offset)
		return
	}
	drained := offset >= s.end
	for s.table.Len() > 0 && (drained || b.base+Size <= offset) {
		if p := s.table.Pop(); p != nil {
			pages.Put(p)
			s.held -= Size
		}
		b.base += Size
	}
	if drained {
		b.base, b.store = offset, nil
		stores.Put(s)
	}
}
