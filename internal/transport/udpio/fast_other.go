//go:build !linux

package udpio

import "time"

// Only Linux has a fast path. Every socket here is portable, so these have nothing to do.
const hasFastPath = false

type fastState struct{}

func (*Socket) configureFast(uintptr)                   {}
func (*Socket) chooseMarks(Options)                     {}
func (*Socket) startFast() error                        { return nil }
func (*Socket) stopFast()                               {}
func (*Socket) setWatched(bool)                         {}
func (*Socket) sendFast([]Outgoing) ([]Outgoing, error) { return nil, nil }
func (*Socket) waitWritableFast(time.Duration) bool     { return false }
func (*Socket) kernelMTU() int                          { return 0 }

// Poll is for a caller whose Claim has succeeded, which none does here.
func (*Socket) Poll(time.Duration) {}

// PollOnce is likewise never called.
func (*Socket) PollOnce() {}

// Assist reads nothing on this system.
func (*Socket) Assist(time.Duration) (found bool) { return false }

// Reconnect does nothing on this system, where a connected socket keeps its source address.
func (*Socket) Reconnect() {}
