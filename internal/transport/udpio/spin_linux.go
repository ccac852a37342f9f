package udpio

import (
	"math"
	"sync/atomic"
	"time"
)

// mostMisses bounds the back-off after spins in vain: one wait in 2^mostMisses still tries.
const mostMisses = 8

// spinning counts the process's pollers that are.
var spinning atomic.Int32

// spinner is a socket's record of spinning. It belongs to the poller.
type spinner struct {
	misses uint8  // in a row
	skips  uint16 // waits until the next try
}

// keepReading is drain, again and again until a batch comes or the socket's spin has passed. Few pollers do so at a
// time. One whose waits are longer backs off, since in a busy process it would keep others from the processor.
func (s *Socket) keepReading() (emptied bool) {
	k, most := &s.fast.spinner, int32(Readers(maxWatchers))
	if k.skips > 0 {
		k.skips--
		return true
	}
	defer spinning.Add(-1)
	if spinners := spinning.Add(1); spinners > most {
		return true
	}
	for batches, until := s.fast.batches.Load(), time.Since(clockOrigin)+s.spin; ; {
		if emptied := s.drain(math.MaxInt); !emptied {
			k.misses = 0
			return false
		}
		// A batch that has not ended the wait was for another goroutine, which now wants this processor.
		if s.fast.batches.Load() != batches || time.Since(clockOrigin) >= until {
			k.misses = min(k.misses+1, mostMisses)
			k.skips = 1<<k.misses - 1
			return true
		}
	}
}
