package endpoint

import (
	"runtime"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// corkFor is how long small writes go on gathering. It is also the longest that a reader may take to answer, for others to wait for it.
	corkFor = 100 * time.Microsecond
	// maxCorked is as many connections as share a call. More would gain little, and leave the peers idle for longer.
	maxCorked = 32
)

// cork lets the small writes of a shard's connections share a system call, and those of a connection's streams share datagrams.
// A batch of requests wakes many readers, which are about to answer. So the first to write lets those run before it sends.
// On an idle shard there are none, so nothing waits. Nor does the answer of a slow handler, since the next is probably slow too.
type cork struct {
	waking atomic.Int32   // readers that have been woken, and have yet to run
	ranAt  sharedDuration // when one last did
	pullAt sharedDuration // when what is waiting must go, or 0 if nothing is

	mu    sync.Mutex
	conns []*Conn // that have been written to
	held  bool    // a writer is yielding, and will send whatever is left
}

// sendWritten is unlock, for a Write of so many bytes.
func (s *Stream) sendWritten(now time.Duration, bytes int) {
	c, k := s.conn, &s.conn.shard.cork
	others, pullAt := k.waking.Load(), k.pullAt.get()
	if s.alone() {
		others -= c.poller.waking
	}
	waits := others > 0 && now < k.ranAt.get()+corkFor && (pullAt == 0 || now < pullAt)
	if bytes >= largeBatch || s.core.Bulk() || !waits && pullAt == 0 {
		c.unlock(s.batches())
		return
	}
	listed := c.sender.corked
	c.sender.corked = true
	c.mu.Unlock()
	if listed && waits {
		return // whoever listed it is a holder, or has found one
	}

	k.mu.Lock()
	if !listed {
		k.conns = append(k.conns, c)
		if len(k.conns) == 1 {
			k.pullAt.set(now + corkFor)
		}
	}
	switch {
	case !waits || len(k.conns) >= maxCorked:
	case k.held:
		k.mu.Unlock()
		return
	default:
		k.held = true
		k.mu.Unlock()
		runtime.Gosched()
		k.mu.Lock()
		k.held = false
	}
	k.pull()
}

// onReaderRan follows the sleep of one that was woken. It may be slow to answer, so it first sends what has waited long enough.
func (c *Conn) onReaderRan(now time.Duration) {
	k := &c.shard.cork
	k.waking.Add(-1)
	k.ranAt.set(now)
	if pullAt := k.pullAt.get(); pullAt != 0 && now >= pullAt {
		c.mu.Unlock()
		k.mu.Lock()
		k.pull()
		c.mu.Lock()
	}
}

// pull sends what has been written. It is called with the lock held, and lets it go.
func (k *cork) pull() {
	r := rounds.Get().(*round)
	r.conns = append(r.conns, k.conns...)
	clear(k.conns)
	k.conns = k.conns[:0]
	k.pullAt.set(0)
	k.mu.Unlock()
	for _, c := range r.conns {
		c.mu.Lock()
		c.sender.corked = false
		r.unlock(c, fewBatches)
	}
	r.flush()
	clear(r.conns)
	r.conns = r.conns[:0]
	rounds.Put(r)
}
