package memcache

import (
	"fmt"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
)

// holds returns those of the one-letter keys that have a value.
func holds(s *Server, keys string) (found string) {
	for _, key := range strings.Split(keys, "") {
		if ask(s, "get "+key+"|") != "END|" {
			found += key
		}
	}
	return found
}

func TestExpiry(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newTestServer(t)
		ask(s, fmt.Sprintf("set a 0 10 1|1|set b 0 %d 1|1|set c 0 10 1|1|set d 0 10 1|1|", time.Now().Unix()+20))
		ask(s, "incr a 1|append a 0 0 1|1|touch c 30|gat 0 d|")
		time.Sleep(10*time.Second - 1)
		assert.Equal(t, "abcd", holds(s, "abcd"))
		for _, want := range []string{"bcd", "cd", "d", "d"} {
			time.Sleep(time.Nanosecond)
			assert.Equal(t, want, holds(s, "abcd"))
			time.Sleep(10*time.Second - 1)
		}
	})
}

func TestADelayedFlushDropsWhatIsThereByThen(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newTestServer(t)
		ask(s, "set a 0 0 0||flush_all 10|")
		time.Sleep(9 * time.Second)
		ask(s, "set b 0 0 0||")
		assert.Equal(t, "ab", holds(s, "abc"))
		time.Sleep(time.Second)
		ask(s, "flush_all 100|set c 0 0 0||")
		assert.Equal(t, "c", holds(s, "abc"), "a later flush does not undo one that is due")
	})
}

func TestTheLeastRecentlyUsedIsEvicted(t *testing.T) {
	s := newTestServer(t)
	set := func(key string) { ask(s, "set "+key+" 0 0 1000000|"+megabyte+"|") }
	set("a")
	set("b")
	ask(s, "get a|")
	set("c")
	assert.Equal(t, "ac", holds(s, "abc"))
	stats := ask(s, "stats|")
	for _, want := range []string{
		"evictions 1", "curr_items 2", "total_items 3", "bytes 2000354", "limit_maxbytes 2097152", "cmd_set 3", "get_hits 3", "get_misses 1",
	} {
		assert.Contains(t, stats, "|STAT "+want+"|")
	}
}

func TestEveryChangeSpoilsACas(t *testing.T) {
	for _, change := range []string{"set k 0 0 1|1|", "append k 0 0 1|1|", "incr k 0|", "flush_all|set k 0 0 1|1|"} {
		s := newTestServer(t)
		assert.Equal(t, "STORED|VALUE k 0 1 1|1|END|", ask(s, "set k 0 0 1|1|gets k|"))
		ask(s, change)
		assert.Equal(t, "EXISTS|STORED|", ask(s, "cas k 0 0 1 1|x|cas k 0 0 1 2|x|"), change)
	}
}

func TestIncrIsAtomic(t *testing.T) {
	s := newTestServer(t)
	ask(s, "set k 0 0 1|0|")
	var clients sync.WaitGroup
	for range 8 {
		clients.Go(func() { ask(s, strings.Repeat("incr k 1|", 250)) })
	}
	clients.Wait()
	assert.Equal(t, "2000|", ask(s, "incr k 0|"))
}
