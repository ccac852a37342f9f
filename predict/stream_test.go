package predict

import (
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"sync"
	"testing"
	"time"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qclimb/qclimb/predict/internal/model"
)

func TestEmbeddedModelFollowsPatternsAtAnyScale(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 0))
	for _, scale := range []int64{100, 30_000, 5_000_000} {
		for name, size := range map[string]func(i int64) int64{
			"repeating":   func(int64) int64 { return scale },
			"alternating": func(i int64) int64 { return scale * []int64{1, 70}[i%2] },
			"growing":     func(i int64) int64 { return scale + scale*i/100 },
			"noisy":       func(int64) int64 { return scale + r.Int64N(scale/20) },
		} {
			s := newSender()
			var predictions []Prediction
			for i := range int64(1000) {
				predictions = append(predictions, s.send(size(i)))
			}
			score := Evaluate(predictions[500:])
			assert.InDelta(t, 1, score.Trusted, 0, "%s at %d", name, scale)
			assert.Greater(t, score.Coverage, 0.97, "%s at %d", name, scale)
			assert.Greater(t, score.Tightness, 0.75, "%s at %d", name, scale)
		}
	}
}

func TestEmbeddedModelDoesNotTakeASpikeForATrend(t *testing.T) {
	for _, spike := range []int64{10_000, 50_000, megabyte, 100 * megabyte} {
		s := newSender()
		s.untilTrusted(t, 2000)
		s.send(spike)
		for range 10 {
			p := s.send(2000)
			require.True(t, p.Trusted && p.Lower <= p.Size, "%+v after %d", p, spike)
		}
	}
}

func TestEmbeddedModelNeverSendsAFlowToTheLowestQueue(t *testing.T) {
	for _, p := range (*Model)(nil).Replay(append(mixedTraffic(1000), slices.Repeat([]Flow{{Size: 64}}, 100)...)) {
		require.Equal(t, int64(math.MaxInt64), p.Upper)
	}
}

func oneFlowConnection(p *Predictor, peer string, size int64) Prediction {
	return (&sender{Stream: p.Stream(peer)}).send(size)
}

func TestShortConnectionsEarnAndLoseTrustTogether(t *testing.T) {
	p := New(nil)
	for range probation {
		require.False(t, oneFlowConnection(p, "a", megabyte).Trusted)
	}
	assert.Equal(t, int64(megabyte), oneFlowConnection(p, "a", megabyte).Lower)
	assert.False(t, oneFlowConnection(p, "b", megabyte).Trusted)
	assert.True(t, oneFlowConnection(p, "a", 100).Trusted)
	assert.False(t, oneFlowConnection(p, "a", 100).Trusted)
}

func TestABulkConnectionDoesNotVouchForTheNext(t *testing.T) {
	bulk := newSender()
	bulk.untilTrusted(t, megabyte)
	assert.False(t, oneFlowConnection(bulk.predictor, "peer", 100).Trusted)
}

func TestAnOpenedConnectionTakesNoLock(t *testing.T) {
	s := newSender()
	for range openingFlows {
		s.send(megabyte)
	}
	b := s.predictor.peers.bucket(s.peer)
	b.mu.Lock()
	defer b.mu.Unlock()
	s.untilTrusted(t, megabyte)
	assert.True(t, s.send(1).Trusted)
}

func TestPeersAreForgottenOnlyWhenUnused(t *testing.T) {
	p := New(nil)
	for range probation {
		oneFlowConnection(p, "idle", megabyte)
		oneFlowConnection(p, "busy", megabyte)
	}
	for i := range 20_000 {
		oneFlowConnection(p, "10.0.0."+strconv.Itoa(i), 100)
		if i%100 == 0 {
			require.True(t, oneFlowConnection(p, "busy", megabyte).Trusted)
		}
	}
	assert.False(t, oneFlowConnection(p, "idle", megabyte).Trusted)
}

func TestCallsOutOfTurnTeachNothing(t *testing.T) {
	s := newSender()
	s.End(1)
	s.untilTrusted(t, megabyte)
	s.End(1)
	s.send(0)
	s.send(-1)
	s.Begin(-time.Hour)
	assert.Equal(t, int64(megabyte), s.send(megabyte).Lower)
}

func TestManyConnectionsShareAPredictor(t *testing.T) {
	p := New(nil)
	var connections sync.WaitGroup
	for range 8 {
		connections.Go(func() {
			for i := range 200 {
				oneFlowConnection(p, strconv.Itoa(i%2), megabyte)
			}
		})
	}
	connections.Wait()
	assert.True(t, oneFlowConnection(p, "0", megabyte).Trusted)
}

func TestDefaultIsSharedAndStartsEmbeddedWithNoWindow(t *testing.T) {
	p := Default()
	assert.Same(t, p, Default())
	assert.Same(t, embedded(), p.Model().get())
	assert.True(t, p.learner.frugal)
	assert.Zero(t, cap(p.learner.window))
}

func TestStreamIsSmallAndFlowsAllocateNothing(t *testing.T) {
	assert.LessOrEqual(t, unsafe.Sizeof(Stream{}), uintptr(128))
	p, r := New(nil), rand.New(rand.NewPCG(1, 0))
	assert.Zero(t, testing.AllocsPerRun(10, func() {
		s := sender{Stream: &Stream{predictor: p, peer: model.ID(r.Uint64())}}
		for range 100 {
			s.send(1 + r.Int64N(megabyte))
		}
	}))
}
