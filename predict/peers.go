package predict

import (
	"sync"

	"github.com/qclimb/qclimb/predict/internal/model"
)

const (
	peerBucketBits = 9
	peersPerBucket = 8
)

// A record is what has been learnt from a sequence of flows.
type record struct {
	history model.History
	guard   guard
	edition uint32 // of the model that the guard has judged; 0 for none
}

// adopt moves the record on to a newer model, and reports whether e is one.
func (r *record) adopt(e *edition) bool {
	if r.edition == e.number {
		return false
	}
	r.edition = e.number
	r.guard.pardon()
	return true
}

// A peerTable keeps the records of up to 4,096 peers, in memory that never grows.
// Each bucket has its own lock, and forgets the peer that it used least recently.
type peerTable [1 << peerBucketBits]peerBucket

type peerBucket struct {
	mu    sync.Mutex
	used  int
	peers [peersPerBucket]peer // the most recently used first
}

type peer struct {
	id     model.ID
	record record
}

func (t *peerTable) bucket(id model.ID) *peerBucket {
	// Fibonacci hashing, since the IDs of similar names share many bits.
	return &t[id*0x9e3779b97f4a7c15>>(64-peerBucketBits)]
}

// record returns a peer's record, new if need be. It is valid while the caller holds b.mu.
func (b *peerBucket) record(id model.ID) *record {
	at := 0
	for at < b.used && b.peers[at].id != id {
		at++
	}
	p := peer{id, record{guard: newGuard()}}
	if at < b.used {
		p = b.peers[at]
	} else {
		b.used = min(b.used+1, peersPerBucket)
		at = b.used - 1
	}
	copy(b.peers[1:], b.peers[:at])
	b.peers[0] = p
	return &b.peers[0].record
}
