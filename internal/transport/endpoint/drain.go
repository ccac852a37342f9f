package endpoint

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/qclimb/qclimb/internal/transport/protocol"
)

// A host's brief waits in Close that are in vain take at most 1/waitShare of its time, beyond a burst of waitBurst.
const waitShare, waitBurst = 10, 30 * time.Millisecond

// closing is a host's streams that have been closed, and have not ended.
type closing struct {
	waits timeBudget

	mu      sync.Mutex
	streams map[*Stream]struct{}
	lost    int // have ended in the background with bytes undelivered, since the last Drain
}

func (k *closing) add(s *Stream) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.streams == nil {
		k.streams = map[*Stream]struct{}{}
	}
	k.streams[s] = struct{}{}
}

func (k *closing) remove(s *Stream, lost bool) {
	k.mu.Lock()
	defer k.mu.Unlock()
	delete(k.streams, s)
	if lost {
		k.lost++
	}
}

func (k *closing) mayWait(now time.Duration) bool { return k.waits.allows(now, waitShare*waitBurst) }

func (k *closing) charge(began, now time.Duration) {
	k.waits.charge(now, waitShare*(now-began), waitShare*(waitBurst+QuietTime))
}

func (k *closing) snapshot() []*Stream {
	k.mu.Lock()
	defer k.mu.Unlock()
	return slices.Collect(maps.Keys(k.streams))
}

// Drain waits for the connections that were closed before the call to deliver what they hold, or to fail.
func (h *Host) Drain(ctx context.Context) error {
	for _, s := range h.closing.snapshot() {
		if err := s.drain(ctx); err != nil {
			return err
		}
	}
	h.closing.mu.Lock()
	lost := h.closing.lost
	h.closing.lost = 0
	h.closing.mu.Unlock()
	if lost > 0 {
		return fmt.Errorf("closed connections that ended with bytes undelivered: %d", lost)
	}
	return nil
}

// drain gives a peer that lacks only the stream's end as long as Close would.
func (s *Stream) drain(ctx context.Context) error {
	defer context.AfterFunc(ctx, s.interrupt)()
	s.conn.mu.Lock()
	defer s.conn.mu.Unlock()
	for !s.released {
		outcome := s.core.Outcome()
		until := outcome.ProgressAt + CloseTimeout
		switch {
		case s.closer.owes(&outcome) && !outcome.Unwanted:
			until = protocol.Never
		case s.conn.shard.now() >= until:
			return nil
		}
		if err := ctx.Err(); err != nil {
			return err
		}
		s.waitForChange(until)
	}
	return nil
}

// leaveClosing follows the end of a stream that the application has closed.
func (s *Stream) leaveClosing() {
	shard, outcome := s.conn.shard, s.core.Outcome()
	shard.orphans().remove(s)
	told := s.closer.waiting && (!s.closer.background || errors.Is(outcome.Err, net.ErrClosed))
	shard.config.Host.closing.remove(s, !told && outcome.CloseErr != nil && s.closer.owes(&outcome))
	s.vacate()
}
