package flow

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qclimb/qclimb/predict"
	"github.com/qclimb/qclimb/priority"
)

// writer has thresholds of 2, 5 and 12 bytes, no slack, and one-byte packets.
type writer struct {
	Tagger
	now time.Duration
}

func newWriter(t *testing.T, policy priority.Policy, estimator Estimator) *writer {
	policy.Thresholds, policy.Slack = []int64{2, 5, 12}, -1
	rules, err := NewRules(policy)
	require.NoError(t, err)
	return &writer{Tagger: NewTagger(rules, estimator, new(Host))}
}

// write announces each size in turn, then sends it all and returns the levels.
func (w *writer) write(sizes ...int64) string {
	for _, size := range sizes {
		w.Announce(w.now, size, false)
	}
	return w.drain()
}

func (w *writer) drain() (levels string) {
	for w.sent < w.announced {
		level, _, _ := w.Level()
		levels += string(rune('0' + level))
		w.Sent(w.now, w.sent+1)
	}
	return levels
}

type oracle struct {
	lower, upper int64
	trusted      bool
	sizes        []int64
}

func (o *oracle) BeginWith(time.Duration, predict.Hints) (int64, int64, bool) {
	return o.lower, o.upper, o.trusted
}

func (o *oracle) End(size int64) { o.sizes = append(o.sizes, size) }

// listener is an estimator that only notes the hints.
type listener []predict.Hints

func (l *listener) BeginWith(_ time.Duration, hints predict.Hints) (int64, int64, bool) {
	*l = append(*l, hints)
	return 0, 0, false
}

func (*listener) End(int64) {}

func TestAMessageClimbsAlikeWholeOrInPieces(t *testing.T) {
	const whole = "33222222211100"
	assert.Equal(t, whole, newWriter(t, priority.Policy{}, nil).write(14))
	assert.Equal(t, whole, newWriter(t, priority.Policy{}, nil).write(4, 4, 4, 2))

	w := newWriter(t, priority.Policy{}, nil)
	assert.Equal(t, "0"+whole[1:], w.write(1)+w.write(13), "behind a header that has already left")
	assert.Equal(t, "33", w.write(2), "by bytes sent, once the writer is no longer well ahead")
}

func TestAnEndlessStreamNeverLooksNearlyFinished(t *testing.T) {
	for _, ahead := range []int64{0, 1, 4, 50} {
		w := newWriter(t, priority.Policy{}, nil)
		w.Announce(0, ahead+1, false)
		for range 1000 {
			level, _, _ := w.Level()
			if _, overrun := w.Progress(); w.sent > 12+2*ahead {
				require.Equal(t, 3, level)
				require.GreaterOrEqual(t, overrun, w.sent-2*ahead-2)
			}
			w.Sent(0, w.sent+1)
			w.Announce(0, 1, false)
		}
		w.Finish()
		assert.True(t, strings.HasSuffix(w.drain(), "0"), "until it does end")
	}
}

func TestAPredictionCountsInWhatAFlowHasLeftOnceTheWritesFallBehind(t *testing.T) {
	w := newWriter(t, priority.Policy{}, &oracle{100, 200, true, nil})
	w.write(2)
	w.Announce(0, 8, false)
	assert.EqualValues(t, 8, w.Left())

	w.drain()
	w.Announce(0, 1, false)
	left, overrun := w.Progress()
	assert.Equal(t, [2]int64{90, -90}, [2]int64{left, overrun})

	w.Announce(0, 20, false)
	assert.EqualValues(t, 90, w.Left(), "or a large flow would gain by having waited")
}

func TestTheEstimatorHearsWhatIsKnownOfEachFlow(t *testing.T) {
	var heard listener
	w := newWriter(t, priority.Policy{}, &heard)
	w.write(13, 100)
	w.Read(5)
	w.Read(2)
	w.SetLabel("/get")
	w.write(21)
	w.SetLabel("")
	w.now += time.Second
	w.write(1)
	w.Finish()
	assert.Equal(t, listener{{FirstWrite: 13}, {FirstWrite: 21, Request: 7, Label: "/get"}, {FirstWrite: 1}}, heard)
}

func TestPIASKnowsNothing(t *testing.T) {
	w := newWriter(t, priority.Policy{IgnoreWriteLength: true, IgnorePredictions: true}, &oracle{6, 6, true, nil})
	assert.Equal(t, "00111222222233", w.write(14))
}

func TestPredictions(t *testing.T) {
	assert.Equal(t, "00", newWriter(t, priority.Policy{}, &oracle{6, 9, true, nil}).write(2), "never demote where writes count")
	assert.Equal(t, "21", newWriter(t, priority.Policy{IgnoreWriteLength: true}, &oracle{6, 9, true, nil}).write(2), "but do elsewhere")
	assert.Equal(t, "00", newWriter(t, priority.Policy{IgnoreWriteLength: true}, &oracle{6, 9, false, nil}).write(2), "only when trusted")
	assert.Equal(t, "0013", newWriter(t, priority.Policy{IgnoreWriteLength: true}, &oracle{2, 3, true, nil}).write(4), "the upper bound")

	w := newWriter(t, priority.Policy{}, &oracle{1, 2, true, nil})
	assert.Equal(t, "1001", w.write(3)+w.write(1), "an upper bound that the Write has disproved is dropped")
}

func TestBoundaries(t *testing.T) {
	o := new(oracle)
	w := newWriter(t, priority.Policy{}, o)
	w.write(7)
	w.Read(1)
	assert.Equal(t, "00", w.write(2), "a turn")
	w.now += 9 * time.Millisecond
	assert.Equal(t, "1", w.write(1), "a short pause")
	w.now += 10 * time.Millisecond
	assert.Equal(t, "0", w.write(1), "an idle gap")
	w.Announce(w.now, 4, false)
	w.Read(1)
	w.write(1) // no turn, with bytes left to send
	w.Declare(0, false)
	assert.Equal(t, "0", w.write(1), "an explicit end")
	w.Finish()
	assert.Equal(t, []int64{7, 3, 6, 1}, o.sizes)
}

func TestDeclaredFlows(t *testing.T) {
	w := newWriter(t, priority.Policy{}, nil)
	w.Declare(6, true)
	assert.Equal(t, "21", w.write(2))
	w.Read(1)
	w.now += time.Second
	assert.Equal(t, "1100"+"100", w.write(7), "it outlasts turns and gaps, and what overflows is a new flow")

	w.Declare(4, false)
	assert.Equal(t, "110012", w.write(1, 1, 1, 1)+w.write(1)+w.write(1))
}

func TestFlowsQueueBehindEachOther(t *testing.T) {
	w := newWriter(t, priority.Policy{}, nil)
	for range 2 * maxQueued {
		w.Declare(3, true)
		w.Announce(w.now, 3, false)
	}
	assert.Equal(t, maxQueued, w.flows.Len())
	levels := w.drain()
	assert.Len(t, levels, 6*maxQueued)
	assert.Equal(t, "100100", levels[:6])
}

func TestARetractedWriteLeavesNoBacklog(t *testing.T) {
	w := newWriter(t, priority.Policy{}, nil)
	w.Announce(w.now, 100, false)
	w.Retract(1)
	w.drain()
	w.Read(1)
	assert.Equal(t, "0", w.write(1))
}

func TestTurnsThatOverlapBulkAreOneFlowUntilTheyStop(t *testing.T) {
	w := newWriter(t, priority.Policy{}, nil)
	turns := func(count int, overlapsBulk bool) (levels string) {
		for range count {
			w.Read(1)
			w.Announce(w.now, 1, overlapsBulk)
			levels += w.drain()
		}
		return levels
	}
	assert.Equal(t, "000", turns(3, false))
	assert.Equal(t, "0", turns(1, true))
	assert.False(t, w.Streaming())
	assert.Equal(t, "111222222233", turns(12, true))
	assert.True(t, w.Streaming())
	assert.Equal(t, "000", turns(3, false))
	assert.False(t, w.Streaming())
}

func TestBusyCallsStayAboveDownloadsThatAreOftenCaughtUpOn(t *testing.T) {
	const turns = 1000
	for name, c := range map[string]struct {
		read, written int64
		overlapsIn    int // all but one in so many turns do
		pause         time.Duration
		level         int // of the last turn's first byte
	}{
		"calls, one at a time":      {read: 60, written: 100, overlapsIn: 1},
		"batches of calls":          {read: 2000, written: 4000, overlapsIn: 3},
		"large replies":             {read: 16, written: 100 << 10, overlapsIn: 1, level: 3},
		"messages with pauses":      {read: 13, written: 256 << 10, overlapsIn: 3, pause: 15 * time.Millisecond, level: 3},
		"a download":                {read: 13, written: 32 << 10, overlapsIn: 3, level: 7},
		"the echo of a bulk sender": {read: 1400, written: 1400, overlapsIn: turns, level: 5},
	} {
		rules, err := NewRules(priority.Policy{})
		require.NoError(t, err)
		tagger, level := NewTagger(rules, nil, nil), 0
		for i := range turns {
			now := time.Duration(i) * c.pause
			tagger.Read(int(c.read))
			tagger.Announce(now, c.written, i%c.overlapsIn != 0)
			level, _, _ = tagger.Level()
			tagger.Sent(now, tagger.Announced())
		}
		assert.Equal(t, c.level, level, name)
	}
}

func TestHostQueuesLearnAnEqualSplitAndFollowTheWorkload(t *testing.T) {
	w := newWriter(t, priority.Policy{HostQueues: 8}, nil)
	learn := func(unit int64) {
		for i := range 8 * halveEvery {
			w.Declare(0, false)
			w.Announce(w.now, unit<<(i%8), false)
			w.Sent(w.now, w.announced)
		}
	}
	hostLevelAfter := func(bytes int64) int {
		w.Declare(0, false)
		w.Announce(w.now, bytes+1, false)
		w.Sent(w.now, w.announced-1)
		_, level, _ := w.Level()
		w.Sent(w.now, w.announced)
		return level
	}
	assert.Equal(t, 0, hostLevelAfter(1<<20), "the switch's level, until it has learnt")

	learn(1 << 10)
	assert.Equal(t, 0, hostLevelAfter(1<<10-1))
	for queue := 1; queue < 8; queue++ {
		assert.InDelta(t, queue, hostLevelAfter(1<<(9+queue)), 1)
	}
	learn(1 << 20)
	assert.Equal(t, 0, hostLevelAfter(1<<19))
	assert.Equal(t, 7, hostLevelAfter(1<<28))
}

func TestAPredictionDemotesOnlyOnceTheWritesFallBehind(t *testing.T) {
	trickle := func(e Estimator) (levels string) {
		w := newWriter(t, priority.Policy{}, e)
		for range 16 {
			levels += w.write(1)
		}
		return levels
	}
	assert.Equal(t, "0011122222223333", trickle(nil))
	assert.Equal(t, "0033222222211100", trickle(&oracle{lower: 16, upper: 16, trusted: true}))
	assert.Equal(t, "0000122222223333", trickle(&oracle{lower: 4, upper: 6, trusted: true}), "the upper bound steers nothing")
}
