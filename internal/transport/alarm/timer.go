package alarm

import (
	"math"
	"runtime"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// Grain is what a Timer's time is rounded up to, so that many fire on one wake-up.
	Grain = time.Millisecond

	never, century = time.Duration(math.MaxInt64), 100 * 365 * 24 * time.Hour
	// linger saves a program that dials in a loop from making an alarm for each connection.
	linger = 20 * time.Millisecond
	// inlineTimers is the most that the alarm's goroutine fires itself. The rest get a goroutine, and so a core, for each wheel.
	inlineTimers = 64
	// A goroutine that is not firing Timers overdue after their time is waiting for a processor.
	overdue = 2 * Grain
)

var origin = time.Now()

// Now is the monotonic time in which Timers are set.
func Now() time.Duration { return time.Since(origin) }

// A Timer is for deadlines that are always near. While a runtime timer is due within a few
// milliseconds, each sleep in Go's netpoller reprograms the hardware timer twice, which adds an eighth
// to a round trip. All Timers share one Alarm instead, and one goroutine, which last while any is open.
//
// Its methods must not be called concurrently.
type Timer struct {
	fire  func()
	wheel *wheel
	link  link

	// To put a Timer off only changes at. Its wheel finds that out by lookAt, which is never while it is not filed.
	at, lookAt atomic.Int64
}

// wheels share out the process's Timers, so that setting one seldom meets another's lock.
var wheels = sync.OnceValue(func() []*wheel {
	all := make([]*wheel, min(runtime.GOMAXPROCS(0), 64))
	for i := range all {
		all[i] = newWheel()
	}
	return all
})

// clock is the process's alarm.
var clock struct {
	ringAt atomic.Int64 // no later than the earliest Timer or the present, unless the goroutine is about to look; 0 while there is none

	assistedAt atomic.Int64

	mu     sync.Mutex    // guards the rest, and is held to change ringAt
	alarm  Alarm         // nil while there is no goroutine
	open   int           // Timers open now
	opened uint          // and ever, which deals them to the wheels
	idleAt time.Duration // when the goroutine may end, if none is open then
}

// Open readies a Timer. Fire must not block for long, since other Timers wait for it.
// It may yet be called once for a setting that Set or Close has just replaced.
func (t *Timer) Open(fire func()) {
	clock.mu.Lock()
	defer clock.mu.Unlock()
	clock.open++
	clock.opened++
	t.fire, t.wheel, t.link.timer = fire, wheels()[clock.opened%uint(len(wheels()))], t
	t.lookAt.Store(int64(never))
	if clock.alarm == nil {
		clock.alarm = New()
		clock.ringAt.Store(int64(never))
		go run(clock.alarm)
	}
}

// Set makes an open Timer fire once, in place of any earlier setting. A time that is over a century away is never.
// To put one off takes no lock.
func (t *Timer) Set(at time.Duration) {
	if at > century {
		at = never
	} else {
		at = (at + Grain - 1) / Grain * Grain
	}
	t.at.Store(int64(at))
	if int64(at) < t.lookAt.Load() {
		t.wheel.set(t)
		ringBy(at)
	}
}

// Close stops an open Timer for good.
func (t *Timer) Close() {
	t.at.Store(int64(never))
	t.wheel.set(t)
	clock.mu.Lock()
	clock.open--
	last, idleAt := clock.open == 0, Now()+linger
	clock.idleAt = idleAt
	clock.mu.Unlock()
	if last {
		ringBy(idleAt)
	}
}

// ringBy makes the alarm ring no later than at.
func ringBy(at time.Duration) {
	if int64(at) >= clock.ringAt.Load() {
		return
	}
	clock.mu.Lock()
	defer clock.mu.Unlock()
	if int64(at) < clock.ringAt.Load() && clock.alarm != nil {
		now := Now()
		clock.ringAt.Store(min(int64(max(at, now)), clock.ringAt.Load())) // a Timer that is set in the past is not late
		clock.alarm.Set(at - now)
	}
}

func run(alarm Alarm) {
	defer alarm.Close()
	for alarm.Wait() {
		now, inline := Now(), inlineTimers
		for _, w := range wheels() {
			w.advance(now)
			inline -= w.fireUpTo(inline)
			if inline == 0 && w.hasExpired() && w.firing.CompareAndSwap(false, true) {
				go w.fire()
			}
		}
		if needed := setAgain(); !needed {
			return
		}
	}
}

// Late returns how long the alarm's goroutine has been waiting for a processor, and so how long any goroutine may have to.
func Late(now time.Duration) time.Duration {
	if at := time.Duration(clock.ringAt.Load()); at != 0 && at < now {
		return now - at
	}
	return 0
}

// Assist fires, on the caller's goroutine, Timers that are overdue because the process is busy. The caller must hold no lock that they take.
func Assist(now time.Duration) {
	at := clock.assistedAt.Load()
	if Late(now) < overdue || now-time.Duration(at) < overdue {
		return
	}
	if first := clock.assistedAt.CompareAndSwap(at, int64(now)); !first {
		return
	}
	for _, w := range wheels() {
		w.advance(now)
		w.fireRest()
	}
}

// fireUpTo returns how many Timers it has fired.
func (w *wheel) fireUpTo(most int) (fired int) {
	for ; fired < most; fired++ {
		t := w.takeDue()
		if t == nil {
			break
		}
		t.fire()
	}
	return fired
}

// fireRest is for any goroutine but the alarm's, which may be set already when a Timer is filed again.
func (w *wheel) fireRest() {
	w.fireUpTo(math.MaxInt)
	ringBy(time.Duration(w.lookAt.Load()))
}

func (w *wheel) fireAll() {
	for more := true; more; more = w.hasExpired() && w.firing.CompareAndSwap(false, true) {
		w.fireRest()
		w.firing.Store(false)
	}
}

// setAgain sets the alarm for the earliest Timer, and reports whether the goroutine is still needed.
// Timers set since the alarm rang rely on it, because they found ringAt in the past.
func setAgain() bool {
	clock.mu.Lock()
	earliest := never
	if clock.open == 0 {
		earliest = clock.idleAt
		if Now() >= earliest {
			clock.alarm = nil
			clock.ringAt.Store(0)
			clock.mu.Unlock()
			return false
		}
	}
	clock.ringAt.Store(int64(never))
	clock.mu.Unlock()
	for _, w := range wheels() {
		earliest = min(earliest, time.Duration(w.lookAt.Load()))
	}
	ringBy(earliest)
	return true
}
