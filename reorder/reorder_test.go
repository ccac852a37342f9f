package reorder_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qclimb/qclimb/reorder"
)

// script sends one-byte packets from a scoreboard to a receiver, in whatever order a test likes.
type script struct {
	t        *testing.T
	now      time.Duration
	board    reorder.Scoreboard
	receiver reorder.Receiver
	packets  []packet
	ack      reorder.Ack
}

type packet struct {
	lane   int
	number uint32
	offset int64
}

// newScript sends packet i, with offset i, in lanes[i].
func newScript(t *testing.T, lanes ...int) *script {
	s := &script{t: t}
	for offset, lane := range lanes {
		s.send(lane, int64(offset), false)
	}
	return s
}

func (s *script) send(lane int, offset int64, repair bool) int {
	s.now += time.Microsecond
	number := s.board.Sent(s.now, lane, reorder.Burst{Offset: offset, Packets: 1, Payload: 1, Repair: repair})
	s.packets = append(s.packets, packet{lane, number, offset})
	return len(s.packets) - 1
}

func (s *script) arrive(packets ...int) {
	for _, i := range packets {
		if p := s.packets[i]; s.receiver.Arrive(p.lane, p.number) {
			require.True(s.t, s.receiver.Store(p.offset, []byte{byte(p.offset)}, false))
		}
	}
	s.receiver.Report(&s.ack)
}

func (s *script) acknowledge(packets ...int) reorder.Outcome {
	s.arrive(packets...)
	s.now += 100 * time.Microsecond
	outcome, err := s.board.OnAck(s.now, &s.ack)
	require.NoError(s.t, err)
	return outcome
}

// The paper's Fig. 4: one gap in the stream, read by the priorities on either side of it.
func TestFigure4(t *testing.T) {
	t.Run("different priorities: reordering", func(t *testing.T) {
		s := newScript(t, 1, 1, 1, 0, 0)
		outcome := s.acknowledge(0, 1, 3)
		assert.Equal(t, reorder.Update, s.ack.Verdict)
		assert.EqualValues(t, 2, s.ack.Cumulative)
		assert.Equal(t, []reorder.Range{{Start: 3, End: 4}}, s.ack.Selective())
		assert.Zero(t, outcome.Lost)

		assert.Zero(t, s.acknowledge(4, 2).Lost)
		assert.Equal(t, reorder.InOrder, s.ack.Verdict)
		got := make([]byte, 9)
		assert.Equal(t, []byte{0, 1, 2, 3, 4}, got[:s.receiver.Take(got)])
		assert.Zero(t, s.board.InFlight())
		assert.Zero(t, s.receiver.Held())
	})
	t.Run("one priority: loss", func(t *testing.T) {
		s := newScript(t, 1, 1, 1, 1, 0)
		outcome := s.acknowledge(0, 1, 3)
		assert.Equal(t, reorder.Retransmit, s.ack.Verdict)
		assert.Equal(t, 1, outcome.Lost)
		repair, _ := s.board.NextRepair()
		assert.Equal(t, reorder.Range{Start: 2, End: 3}, repair)
	})
}

func TestALossIsFoundThoughTheAckThatFlaggedItWasLost(t *testing.T) {
	s := newScript(t, 0, 0, 0)
	s.arrive(1)
	assert.Zero(t, s.acknowledge(2).Lost)
	deadline, pending := s.board.Deadline()
	require.True(t, pending)
	assert.Equal(t, 1, s.board.Expire(deadline).Lost)
}

func TestReorderingWithinALaneIsUndoneAndThenTolerated(t *testing.T) {
	s := newScript(t, 0, 0)
	require.Equal(t, 1, s.acknowledge(1).Lost)
	outcome := s.acknowledge(0, s.send(0, 0, true))
	assert.Equal(t, 1, outcome.Spurious)
	assert.True(t, outcome.Undo)

	late, early := s.send(0, 2, false), s.send(0, 3, false)
	assert.Zero(t, s.acknowledge(early).Lost)
	assert.Zero(t, s.acknowledge(late).Lost)
	assert.Zero(t, s.board.Expire(s.now+time.Second).Lost)
}

func TestARealLossIsNotUndoneByTheNetworksDuplicates(t *testing.T) {
	s := newScript(t, 0, 0)
	require.Equal(t, 1, s.acknowledge(1).Lost)
	repair := s.send(0, 0, true)
	outcome := s.acknowledge(repair, 1, repair)
	assert.Zero(t, outcome.Spurious)
	assert.False(t, outcome.Undo)
}

func TestMoreGapsThanOneAckHolds(t *testing.T) {
	const packets = 1000
	s := newScript(t, make([]int, packets)...)
	lost := 0
	for i := 1; i < packets; i += 8 {
		lost += s.acknowledge(i, i+1, i+2, i+3, i+4, i+5, i+6).Lost
	}
	assert.Equal(t, packets/8, lost)
}

func TestAcksOfWhatWasNeverSentChangeNothing(t *testing.T) {
	for name, forge := range map[string]func(*reorder.Ack){
		"offset": func(a *reorder.Ack) { a.Cumulative = 3 },
		"range":  func(a *reorder.Ack) { a.RangeCount, a.Ranges[0] = 1, reorder.Range{Start: 1, End: 3} },
		"number": func(a *reorder.Ack) { a.Next[0] = 3 },
		"lane":   func(a *reorder.Ack) { a.Heard |= 2 },
	} {
		s := newScript(t, 0, 0)
		s.arrive(0)
		forge(&s.ack)
		_, err := s.board.OnAck(s.now, &s.ack)
		require.Error(t, err, name)
		assert.Zero(t, s.board.Cumulative(), name)
	}
}

func TestAFloodOfTinyPiecesIsRefusedAndTheStreamGoesOn(t *testing.T) {
	var r reorder.Receiver
	kept := 0
	for offset := int64(2); offset < 1<<20; offset += 2 {
		if r.Store(offset, []byte{1}, false) {
			kept++
		}
	}
	assert.Less(t, kept, 1000)
	assert.True(t, r.Store(0, make([]byte, 1400), false))
	assert.GreaterOrEqual(t, r.Readable(), 1400)
}

func TestNothingMayContradictTheEndOfTheStream(t *testing.T) {
	var r reorder.Receiver
	require.True(t, r.Store(4, []byte("ef"), false))
	assert.False(t, r.Store(2, []byte("c"), true), "an end before data")
	assert.False(t, r.Store(5, nil, true), "an end on top of data")
	require.True(t, r.Store(6, nil, true))
	assert.False(t, r.Store(6, []byte("g"), false), "data after the end")
	assert.False(t, r.Store(7, nil, true), "a second end")
	assert.False(t, r.Complete())
	require.True(t, r.Store(0, []byte("abcd"), false))
	assert.True(t, r.Complete())
	assert.Equal(t, 6, r.Readable())
}

func Example() {
	var receiver reorder.Receiver
	var ack reorder.Ack

	// The first packet of lane 0 overtakes the earlier bytes in lane 1. That proves nothing.
	receiver.Arrive(0, 0)
	receiver.Store(6, []byte("climb"), false)
	receiver.Report(&ack)
	fmt.Println("lost:", ack.Verdict == reorder.Retransmit)

	// The second packet of lane 1 arrives without the first. That is a loss.
	receiver.Arrive(1, 1)
	receiver.Store(3, []byte("ue "), false)
	receiver.Report(&ack)
	fmt.Println("lost:", ack.Verdict == reorder.Retransmit)
	// Output:
	// lost: false
	// lost: true
}
