package host

import (
	"sync"
	"sync/atomic"
	"time"
)

const (
	// LeastAllowance is always given, since a reply that small costs no more than to ask for credit.
	LeastAllowance = 256
	// replyBurst is how much may arrive unscheduled at once, beyond what the link carries in a round trip. Any switch or socket can hold it.
	replyBurst = 64 << 10
	// A reservation lapses after one or two replyEpochs. Replies that take longer are spread out by then.
	replyEpoch = 50 * time.Millisecond
	// With more than crowd flows waiting for credit, replies are arriving together.
	crowd = 4

	// MaxShards bounds a listener's sockets. They number a power of two, and wire.Steer says which has a connection.
	MaxShards = 16
	cacheLine = 64
)

// Replies bounds the credit that requests carry for their replies, which is what tames a gather.
// The bound grows for as long as replies that were denied credit turn out to arrive apart.
type Replies struct {
	// A busy server's bound is nearly always reached. To find that out takes no lock, and writes to nothing that its shards share.
	fullUntil atomic.Int64
	fullPipe  atomic.Int64        // the largest for which it is
	made      [MaxShards]struct { // reservations in this epoch
		_ [cacheLine - 4]byte
		atomic.Int32
	}
	_ [cacheLine]byte

	mu       sync.Mutex
	epoch    int64
	reserved [2]int // in even and odd epochs
	lost     int    // losses in this epoch
	extra    int    // how far the bound has grown
}

// Reservation is the credit set aside for one reply. Its zero value is none.
type Reservation struct {
	Bytes int32
	epoch uint32
}

// Reserve returns the credit for a reply that could use so many bytes. The link carries pipe in that reply's round trip.
// Steer is that of the connection's ID.
func (r *Replies) Reserve(now time.Duration, steer uint8, bytes, pipe int) Reservation {
	defer r.made[steer%MaxShards].Add(1)
	if int64(now) < r.fullUntil.Load() && int64(pipe) <= r.fullPipe.Load() {
		return Reservation{Bytes: LeastAllowance}
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if epoch := int64(now / replyEpoch); epoch > r.epoch {
		if epoch > r.epoch+1 {
			r.reserved = [2]int{}
		}
		r.epoch, r.reserved[epoch%2], r.lost = epoch, 0, 0
		for i := range r.made {
			r.made[i].Store(0)
		}
	}
	switch room := pipe + replyBurst - r.reserved[0] - r.reserved[1]; {
	case room+r.extra < InitialWindow:
		r.fullPipe.Store(int64(pipe))
		r.fullUntil.Store((r.epoch + 1) * int64(replyEpoch))
		return Reservation{Bytes: LeastAllowance}
	case room < bytes:
		bytes = InitialWindow
	}
	r.reserved[r.epoch%2] += bytes
	return Reservation{int32(bytes), uint32(r.epoch)}
}

// Release gives a reservation back, because its reply has begun or will never come.
func (r *Replies) Release(v Reservation) {
	if v.Bytes <= LeastAllowance {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if uint32(r.epoch)-v.epoch <= 1 {
		r.reserved[v.epoch%2] -= int(v.Bytes)
		r.fullUntil.Store(0)
	}
}

// OnDemand says that a reply has asked for more credit, while so many flows were waiting.
func (r *Replies) OnDemand(v Reservation, waiting int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch {
	case waiting > crowd:
		r.extra = max(r.extra-InitialWindow, 0)
	case v.Bytes == LeastAllowance:
		r.extra += InitialWindow
		r.fullUntil.Store(0)
	}
}

// OnLoss says that packets of a reply were lost. If many replies lose some, they have overflowed a buffer together.
func (r *Replies) OnLoss() {
	const lossyShare = 4
	r.mu.Lock()
	defer r.mu.Unlock()
	r.lost++
	made := 0
	for i := range r.made {
		made += int(r.made[i].Load())
	}
	if r.lost > max(crowd, made/lossyShare) {
		r.extra, r.lost = r.extra/2, 0
	}
}
