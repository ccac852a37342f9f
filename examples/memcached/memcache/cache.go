package memcache

import (
	"strconv"
	"strings"
	"sync"
	"time"
)

// cache makes each of the protocol's operations atomic.
type cache struct {
	mu     sync.Mutex
	items  *lru
	counts counts
}

type counts struct{ hits, misses, stores, touches, flushes int64 }

func newCache(memory int64) *cache { return &cache{items: newLRU(memory)} }

func (c *cache) get(key string) (item, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	it := c.items.find(key)
	if it == nil {
		c.counts.misses++
		return item{}, false
	}
	c.counts.hits++
	return *it, true
}

func (c *cache) touch(key string, expires time.Time) (item, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.counts.touches++
	it := c.items.find(key)
	if it == nil {
		return item{}, false
	}
	it.expires = expires
	return *it, true
}

// store does what a storage command asks. For cas, the item has the unique that the client last saw.
func (c *cache) store(verb string, it item) reply {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.counts.stores++
	old := c.items.find(it.key)
	switch {
	case verb == "set", verb == "add" && old == nil:
	case verb == "cas" && old == nil:
		return notFound
	case verb == "cas" && old.unique != it.unique:
		return exists
	case verb == "add", old == nil:
		return notStored
	case verb == "append":
		it = old.with(old.value + it.value)
	case verb == "prepend":
		it = old.with(it.value + old.value)
	}
	if len(it.value) > maxValue {
		return notStored
	}
	c.items.put(it)
	return stored
}

// count changes a value that is a decimal number, and replies with the new one.
func (c *cache) count(key string, change func(uint64) uint64) reply {
	c.mu.Lock()
	defer c.mu.Unlock()
	old := c.items.find(key)
	if old == nil {
		return notFound
	}
	n, err := strconv.ParseUint(strings.TrimSpace(old.value), 10, 64)
	if err != nil {
		return notNumeric
	}
	value := strconv.FormatUint(change(n), 10)
	c.items.put(old.with(value))
	return reply(value)
}

func (c *cache) delete(key string) (found bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	found = c.items.find(key) != nil
	c.items.remove(key)
	return found
}

// flush drops, at that time, all that the cache then holds. It replaces any flush still to come.
func (c *cache) flush(when time.Time) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.counts.flushes++
	c.items.clearIfDue()
	c.items.clearAt = when
}
