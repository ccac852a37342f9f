package sim

import (
	"slices"
	"time"

	"github.com/qclimb/qclimb/internal/lab/fabric"
)

// pFabricHost gives its link to the best flow that may send, a packet at a time. So, like
// every other scheme's host, it drops nothing, and a flow does not time out while it waits here.
type pFabricHost struct {
	*network
	waiting []*pFabricFlow
	freeAt  time.Duration // of the link
	timer   timer
}

// offer says that a flow may have something to send.
func (h *pFabricHost) offer(f *pFabricFlow) {
	if !f.waiting && f.maySend() {
		f.waiting, h.waiting = true, append(h.waiting, f)
		h.set(&h.timer, h.freeAt)
	}
}

func (h *pFabricHost) send() {
	for len(h.waiting) > 0 && h.freeAt <= h.now {
		best := 0
		for i, f := range h.waiting {
			if f.rank() < h.waiting[best].rank() {
				best = i
			}
		}
		f := h.waiting[best]
		if f.maySend() {
			f.sendOne()
		}
		if !f.maySend() {
			f.waiting, h.waiting = false, slices.Delete(h.waiting, best, best+1)
		}
	}
	if len(h.waiting) > 0 {
		h.set(&h.timer, h.freeAt)
	}
}

func (h *pFabricHost) launch(p *packet) {
	size := tcpHeader + p.payload
	h.freeAt = max(h.freeAt, h.now) + sendingTime(float64(size), h.Rate)
	h.forward(fabric.Packet[*packet]{Size: size, Payload: p})
}
