package memcache

import (
	"fmt"
	"os"
	"time"
)

// stat is a figure under memcached's name for it.
type stat struct {
	name  string
	value int64
}

func (s *session) stats(string, []string) reply {
	s.say("STAT version " + version)
	for _, stat := range append(s.processStats(), s.cache.stats()...) {
		s.say(reply(fmt.Sprintf("STAT %s %d", stat.name, stat.value)))
	}
	return end
}

func (s *Server) processStats() []stat {
	return []stat{
		{"pid", int64(os.Getpid())},
		{"uptime", int64(time.Since(s.started).Seconds())},
		{"time", time.Now().Unix()},
		{"curr_connections", s.open.Load()},
		{"total_connections", s.accepted.Load()},
	}
}

func (c *cache) stats() []stat {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.items.clearIfDue()
	return []stat{
		{"cmd_get", c.counts.hits + c.counts.misses},
		{"cmd_set", c.counts.stores},
		{"cmd_flush", c.counts.flushes},
		{"cmd_touch", c.counts.touches},
		{"get_hits", c.counts.hits},
		{"get_misses", c.counts.misses},
		{"limit_maxbytes", c.items.limit},
		{"bytes", c.items.bytes},
		{"curr_items", int64(len(c.items.byKey))},
		{"total_items", c.items.puts},
		{"evictions", c.items.evictions},
	}
}
