package endpoint

import (
	"sync"

	"github.com/qclimb/qclimb/internal/transport/udpio"
)

// round sends the small batches of many of a shard's connections in one system call.
type round struct {
	outlet *outlet
	conns  []*Conn // is the cork's scratch space
	boxes  []*outbox
	trains []udpio.Outgoing
}

var rounds = sync.Pool{New: func() any { return new(round) }}

// unlock is the connection's, but its packets may wait for flush. It returns the stream whose sleeping reader it woke, if just one.
func (r *round) unlock(c *Conn, batches int) (woken *Stream) {
	out := takeOutbox(c, batches)
	alone := c.sender.alone
	woken = c.prepare(out)
	switch {
	case len(out.trains) == 0:
	case !alone && out.batch.Size() < largeBatch && out.outlet == &c.shard.outlet && (len(r.boxes) == 0 || out.outlet == r.outlet):
		r.outlet, r.boxes, r.trains = out.outlet, append(r.boxes, out), append(r.trains, out.trains...)
		return woken
	default:
		r.flush() // which came first
	}
	c.finish(out, out.trains)
	return woken
}

// flush makes the call. An error in it cannot be told to be any one connection's, so that is
// taken for loss, and the retry goes alone and meets it again. What a full socket refuses is tried alone at once.
func (r *round) flush() {
	if len(r.boxes) == 0 {
		return
	}
	sent, failed := 0, false
	if len(r.boxes) > 1 {
		result := r.outlet.send(r.trains)
		sent, failed = len(r.trains)-len(result.refused), result.err != nil
	}
	from := 0
	for _, out := range r.boxes {
		to := from + len(out.trains)
		out.suspect = failed
		out.conn.finish(out, r.trains[min(max(from, sent), to):to])
		from = to
	}
	clear(r.boxes)
	clear(r.trains)
	r.outlet, r.boxes, r.trains = nil, r.boxes[:0], r.trains[:0]
}
