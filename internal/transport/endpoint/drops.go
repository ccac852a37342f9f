package endpoint

import "sync"

// drops adds up what the kernel has dropped on the way into a listener's sockets, and outlives them.
type drops struct {
	mu    sync.Mutex
	seen  []uint32 // each socket's own count, which wraps
	total uint64
}

// socketDrops costs a system call for each shard.
func (t *table) socketDrops() uint64 {
	d := &t.drops
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.seen == nil {
		d.seen = make([]uint32, len(t.shards))
	}
	for i, s := range t.shards {
		if count := s.socket.Drops(); count != 0 { // or it may have closed
			d.total, d.seen[i] = d.total+uint64(count-d.seen[i]), count
		}
	}
	return d.total
}

// SocketDrops returns that sum.
func (l *Listener[T]) SocketDrops() uint64 { return l.table.socketDrops() }
