package alarm

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"
)

func TestAWheelGivesEachTimerAtItsTimeHoweverItWasSet(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 0))
	w, timers, want := newWheel(), make([]Timer, 500), map[*Timer]time.Duration{}
	for i := range timers {
		timers[i].wheel, timers[i].link.timer = w, &timers[i]
		timers[i].lookAt.Store(int64(never))
	}
	var now time.Duration
	fired := 0
	for range 5000 {
		for range random.IntN(4) {
			timer := &timers[random.IntN(len(timers))]
			want[timer] = now.Truncate(Grain) + Grain*time.Duration(random.IntN(1<<random.IntN(21))-1) // from the past to beyond the last ring
			if random.IntN(8) == 0 {
				want[timer] = never
			}
			timer.Set(want[timer])
		}
		earliest := never
		for _, at := range want {
			earliest = min(earliest, at)
		}
		require.LessOrEqual(t, time.Duration(w.lookAt.Load()), earliest, "the alarm would ring late")
		now += time.Duration(random.Int64N(int64(Grain) << random.IntN(14)))
		w.advance(now)
		for timer := w.takeDue(); timer != nil; timer = w.takeDue() {
			require.Contains(t, want, timer)
			require.LessOrEqual(t, want[timer], now)
			delete(want, timer)
			fired++
		}
		require.Greater(t, time.Duration(w.lookAt.Load()), now, "the alarm would ring for ever")
	}
	assert.Greater(t, fired, 1000)
}

func TestTimersFireOnceAndNeverEarlyAndLeaveNothing(t *testing.T) {
	for range 2 { // the second round needs a new goroutine
		timers := make([]Timer, 20*inlineTimers)
		early := make(chan bool, 2*len(timers))
		for i := range timers {
			at := Now() + time.Duration(i%2*i)*10*time.Microsecond
			timers[i].Open(func() { early <- Now() < at })
			timers[i].Set(at + time.Hour)
			timers[i].Set(at)
		}
		var results []bool
		for range timers {
			results = append(results, <-early)
		}
		assert.False(t, slices.Contains(results, true))
		for i := range timers {
			timers[i].Set(Now() + time.Hour)
			timers[i].Close()
		}
		goleak.VerifyNone(t)
		assert.Empty(t, early)
	}
}

func TestAssistFiresWhatTheAlarmsGoroutineCannot(t *testing.T) {
	var stuck, overdueOne, later Timer
	entered, release, fired := make(chan struct{}), make(chan struct{}), 0
	stuck.Open(func() { close(entered); <-release })
	overdueOne.Open(func() { fired++ })
	later.Open(func() { assert.Fail(t, "fired early") })
	defer stuck.Close()
	defer overdueOne.Close()
	defer later.Close()
	defer close(release)
	stuck.Set(Now())
	<-entered
	overdueOne.Set(Now() - time.Hour)
	later.Set(Now() + time.Hour)
	time.Sleep(2 * overdue)
	assert.GreaterOrEqual(t, Late(Now()), 2*overdue)
	assert.Less(t, Late(Now()), time.Hour)
	Assist(Now())
	assert.Equal(t, 1, fired)
}

func TestAProcessWithNoTimersIsNotLate(t *testing.T) {
	var timer Timer
	timer.Open(func() {})
	timer.Close()
	require.Eventually(t, func() bool { return Late(Now()+time.Hour) == 0 }, time.Minute, time.Millisecond)
}
