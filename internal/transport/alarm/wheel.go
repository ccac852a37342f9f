package alarm

import (
	"math/bits"
	"sync"
	"sync/atomic"
	"time"
)

// A wheel has rings of slots. Those of the first ring last one Grain, and each further ring's last as long as the whole of the one before.
const (
	rings    = 3
	slotBits = 6
	slots    = 1 << slotBits
)

// wheel is a hierarchical timing wheel (Varghese and Lauck, 1987), so a setting costs the same however many Timers there are.
// A Timer is looked at when its slot expires. If its time has yet to come it is filed again, which is also how it moves to a finer ring.
type wheel struct {
	lookAt atomic.Int64 // no later than any filed Timer's
	firing atomic.Bool  // a goroutine has been started for what has expired
	fire   func()       // what that runs, bound once because binding allocates

	mu      sync.Mutex // guards all below, and each Timer's links
	grain   int64      // up to which slots have expired
	used    [rings]uint64
	slots   [rings][slots]slot
	expired link
}

// link is a member of a circular list, or its head.
type link struct {
	prev, next *link
	timer      *Timer // nil in a head
}

type slot struct {
	link
	earliest time.Duration
}

func (l *link) makeHead()   { l.prev, l.next = l, l }
func (l *link) empty() bool { return l.next == l }

// add puts the members from first to last at the end of a head's list.
func (l *link) add(first, last *link) {
	first.prev, last.next = l.prev, l
	l.prev.next, l.prev = first, last
}

func (l *link) remove() {
	if l.next != nil {
		l.prev.next, l.next.prev = l.next, l.prev
		l.prev, l.next = nil, nil
	}
}

func newWheel() *wheel {
	w := new(wheel)
	w.lookAt.Store(int64(never))
	w.expired.makeHead()
	w.fire = w.fireAll
	return w
}

// set files a Timer by the time that it now wants.
func (w *wheel) set(t *Timer) {
	w.mu.Lock()
	defer w.mu.Unlock()
	t.link.remove()
	w.file(t, time.Duration(t.at.Load()))
}

func (w *wheel) file(t *Timer, at time.Duration) {
	t.lookAt.Store(int64(at))
	if at == never {
		return
	}
	ring, index, present := 0, max(int64(at/Grain), w.grain), w.grain
	for ; index-present >= slots && ring < rings-1; ring++ {
		index, present = index>>slotBits, present>>slotBits
	}
	index = min(index, present+slots-1) % slots
	s := &w.slots[ring][index]
	if w.used[ring]&(1<<index) == 0 || s.empty() {
		w.used[ring] |= 1 << index
		s.makeHead()
		s.earliest = never
	}
	s.add(&t.link, &t.link)
	s.earliest = min(s.earliest, at)
	if int64(at) < w.lookAt.Load() {
		w.lookAt.Store(int64(at))
	}
}

// advance expires the slots whose time has begun.
func (w *wheel) advance(now time.Duration) {
	if int64(now) < w.lookAt.Load() {
		return
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	from, to, earliest := w.grain, max(int64(now/Grain), w.grain), never
	w.grain = to
	for ring := range rings {
		for used := w.used[ring]; used != 0; used &= used - 1 {
			index := bits.TrailingZeros64(used)
			switch s := &w.slots[ring][index]; {
			case s.empty():
			case (int64(index)-from)&(slots-1) <= to-from:
				w.expired.add(s.next, s.prev)
				s.makeHead() // or it would keep them from the collector
			default:
				earliest = min(earliest, s.earliest)
				continue
			}
			w.used[ring] &^= 1 << index
		}
		from, to = from>>slotBits, to>>slotBits
	}
	w.lookAt.Store(int64(earliest))
}

// takeDue returns the next expired Timer whose time has come, or nil.
func (w *wheel) takeDue() *Timer {
	w.mu.Lock()
	defer w.mu.Unlock()
	for !w.expired.empty() {
		t := w.expired.next.timer
		t.link.remove()
		t.lookAt.Store(int64(never)) // first, so that a Set either is seen here or files the Timer itself
		at := time.Duration(t.at.Load())
		if int64(at/Grain) <= w.grain {
			return t
		}
		w.file(t, at)
	}
	return nil
}

func (w *wheel) hasExpired() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return !w.expired.empty()
}
