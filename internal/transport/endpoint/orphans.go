package endpoint

import (
	"errors"
	"sync"
	"sync/atomic"
	"time"
)

// orphanTries is how many orphans are looked at for one that can be spared.
const orphanTries = 16

var errReclaimed = errors.New("given up to make room for new connections")

// orphans are the connections that have outlived their Close, and still hold a port and a descriptor, or a place among a
// listener's MaxConns. After a surge they are legion. Like TCP's, they are given up before the living are turned away.
type orphans struct {
	count atomic.Int64

	mu      sync.Mutex
	streams map[*Stream]struct{}
}

func (o *orphans) add(s *Stream) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.streams == nil {
		o.streams = map[*Stream]struct{}{}
	}
	o.streams[s] = struct{}{}
	o.count.Store(int64(len(o.streams)))
}

func (o *orphans) remove(s *Stream) {
	o.mu.Lock()
	defer o.mu.Unlock()
	delete(o.streams, s)
	o.count.Store(int64(len(o.streams)))
	if len(o.streams) == 0 {
		o.streams = nil // a map never shrinks
	}
}

// reclaim ends one, and returns it, unless all that it finds are still delivering. The caller holds no connection's lock.
func (o *orphans) reclaim() *Stream { return o.reclaimFor(nil) }

// reclaimFor is reclaim, for a stream that is being dialled on a connection. That must survive.
func (o *orphans) reclaimFor(dialling *Conn) *Stream {
	sample := make([]*Stream, 0, orphanTries)
	o.mu.Lock()
	for s := range o.streams { // in no order
		sample = append(sample, s)
		if len(sample) == orphanTries {
			break
		}
	}
	o.mu.Unlock()
	for _, s := range sample {
		s.conn.mu.Lock()
		if s.expendable() {
			s.giveUp(dialling)
			s.unlock(oneBatch)
			return s
		}
		s.conn.mu.Unlock()
	}
	return nil
}

func (s *Stream) expendable() bool {
	now := s.conn.shard.now()
	switch {
	case s.released:
		return false
	case s.alone() && s.conn.streams != nil:
		return s.conn.streams.lingering.expendable(now)
	}
	return !s.delivering(now)
}

// delivering reports whether a closed stream still has bytes for its peer, and is getting on with them.
func (s *Stream) delivering(now time.Duration) bool {
	outcome := s.core.Outcome()
	moved := !s.closer.cancelled || outcome.ProgressAt > s.closer.closedAt
	return moved && s.closer.owes(&outcome) && !outcome.Unwanted && now < outcome.ProgressAt+CloseTimeout
}

// giveUp ends an orphan. A connection's last stream takes that with it, or it would keep the place.
func (s *Stream) giveUp(dialling *Conn) {
	if c := s.conn; !s.alone() && c.streams.lingering.live == 1 && c != dialling {
		c.core.Abort(errReclaimed)
	} else {
		s.core.Abort(errReclaimed)
	}
}

func (s *shard) orphans() *orphans {
	if s.table != nil {
		return &s.table.orphans
	}
	return &s.config.Host.orphans
}

// Reclaim frees the port and descriptor of a dialled connection that has outlived its Close, and reports whether there was one to spare.
func (h *Host) Reclaim() bool {
	s := h.orphans.reclaim()
	if s != nil {
		_ = s.conn.shard.close() // so that they are free when it returns
	}
	return s != nil
}
