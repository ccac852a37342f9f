//go:build !linux

package udpio

import (
	"errors"
	"time"
)

// Only Linux has a fast path. Every socket here is portable, and calls none of these.
const hasFastPath = false

type fastState struct{}

func (*Socket) configureFast(uintptr)                   {}
func (*Socket) sendFast([]Outgoing) ([]Outgoing, error) { return nil, errors.ErrUnsupported }
func (*Socket) serveFast(Handler) error                 { return errors.ErrUnsupported }
func (*Socket) waitWritableFast(time.Duration) bool     { return false }
func (*Socket) kernelMTU() int                          { return 0 }
