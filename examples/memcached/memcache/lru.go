package memcache

import (
	"container/list"
	"time"
)

type item struct {
	key, value string
	flags      uint32
	expires    time.Time // zero means never
	unique     uint64    // changes with every store, for cas
}

// itemOverhead is about what an item, its list element and its map entry take.
const itemOverhead = 176

func (it item) size() int64 { return int64(len(it.key) + len(it.value) + itemOverhead) }

func (it item) with(value string) item {
	it.value = value
	return it
}

func passed(t time.Time) bool { return !t.IsZero() && !time.Now().Before(t) }

// lru holds items within a limit, by evicting those that were used least recently.
// Time takes its toll lazily: an expired item stays until it is looked for or evicted.
type lru struct {
	byKey   map[string]*list.Element
	byUse   list.List // of *item, the latest first
	clearAt time.Time // zero means never

	bytes, limit    int64
	puts, evictions int64
}

func newLRU(limit int64) *lru { return &lru{byKey: map[string]*list.Element{}, limit: limit} }

// find returns a live item, and counts that as a use, or returns nil.
func (l *lru) find(key string) *item {
	l.clearIfDue()
	element := l.byKey[key]
	if element == nil {
		return nil
	}
	it := element.Value.(*item)
	if passed(it.expires) {
		l.remove(key)
		return nil
	}
	l.byUse.MoveToFront(element)
	return it
}

func (l *lru) put(it item) {
	l.remove(it.key)
	for l.bytes+it.size() > l.limit {
		oldest := l.byUse.Back().Value.(*item)
		if !passed(oldest.expires) {
			l.evictions++
		}
		l.remove(oldest.key)
	}
	l.puts++
	it.unique = uint64(l.puts)
	l.byKey[it.key] = l.byUse.PushFront(&it)
	l.bytes += it.size()
}

func (l *lru) remove(key string) {
	if element := l.byKey[key]; element != nil {
		l.bytes -= l.byUse.Remove(element).(*item).size()
		delete(l.byKey, key)
	}
}

func (l *lru) clearIfDue() {
	if passed(l.clearAt) {
		clear(l.byKey)
		l.byUse.Init()
		l.bytes, l.clearAt = 0, time.Time{}
	}
}
