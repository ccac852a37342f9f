package host

import "sync/atomic"

const (
	// The first spareMemory of a budget is for anyone, so that a few writers need not wait for their readers to begin.
	spareMemory = 32 << 20
	// basicBuffer is what a stream gets before it has moved anything, as in Linux's TCP. Those draw on half of the budget.
	basicBuffer = 112 << 10
)

// Memory is a budget for the stream data of many connections. It is safe for concurrent use, and nil is unlimited.
//
// As in a switch with dynamic thresholds, a connection may hold only a part of what the others have left. So as
// it fills, those that hold most get no more, and give back what they drain, while a newcomer still finds room.
type Memory struct {
	Limit int64
	used  atomic.Int64
}

// Allowance is what each half of one stream may hold, beyond its assured share.
type Allowance struct {
	Spare int32 // whatever becomes of the bytes
	Stuck int32 // if both ends are writing and neither reads, so that only more room can end the wait
	Basic int32 // if it has a use for them
	Most  int32 // however fast it drains
}

// Used returns the bytes that are charged to the budget.
func (m *Memory) Used() int64 { return m.used.Load() }

// Charge changes what a connection holds from one amount to another, and returns what it may.
// If nothing has changed it only reads, so small requests never contend for the counter.
func (m *Memory) Charge(from, to int) Allowance {
	const unlimited = 1 << 30
	if m == nil {
		return Allowance{unlimited, unlimited, unlimited, unlimited}
	}
	if to != from {
		m.used.Add(int64(to - from))
	}
	others := m.Used() - int64(to)
	part := func(of, share int64) int32 { return int32(min(max(of-others, 0)/share, unlimited)) }
	return Allowance{
		Spare: part(min(spareMemory, m.Limit/4), 4), Stuck: part(m.Limit/8*3, 4),
		Basic: min(part(m.Limit/2, 8), basicBuffer), Most: part(m.Limit, 2),
	}
}
