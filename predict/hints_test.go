package predict

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
)

// hintedTraffic has peers whose sizes can each be told only by a different hint.
func hintedTraffic(n int) []Flow {
	r := rand.New(rand.NewPCG(1, 0))
	var flows []Flow
	add := func(peer string, size int64, hints Hints) {
		flows = append(flows, Flow{Time: time.Duration(len(flows)) * 10 * time.Millisecond, Peer: peer, Size: size, Hints: hints})
	}
	for len(flows) < n {
		size, kind := 1000+r.Int64N(1000)<<r.IntN(10), r.IntN(2)
		add("whole", size, Hints{FirstWrite: size})
		add("echo", 4*size, Hints{FirstWrite: 9, Request: size})
		add("routed", []int64{300, 2 * megabyte}[kind], Hints{FirstWrite: 13, Label: []string{"/stat", "/read"}[kind]})
		add("fetch", 34, Hints{FirstWrite: 21, Request: []int64{69, 83}[kind]})
		add("fetch", []int64{7 * megabyte, 8000}[kind], Hints{FirstWrite: 21, Request: 21})
	}
	return flows[:n]
}

func replayOn(p *Predictor, flows []Flow) []Prediction {
	predictions := make([]Prediction, len(flows))
	for i, prediction := range p.Predictions(flows) {
		predictions[i] = prediction
	}
	return predictions
}

func TestEachHintSteersLargeFlowsAndMisplacesNoSmallOne(t *testing.T) {
	flows := hintedTraffic(6000)
	for name, p := range map[string]*Predictor{
		"trained": New(mustTrain(t, flows[:4000], TrainOptions{Trees: 4, Beta: 0.9})),
		"default": mustLearnFrugally(t, true),
	} {
		foretold, sent := map[string]float64{}, map[string]float64{}
		for i, got := range replayOn(p, flows)[5000:] {
			peer := flows[5000+i].Peer
			foretold[peer] += float64(got.SafeLower)
			sent[peer] += float64(got.Size)
			assert.LessOrEqual(t, got.SafeLower, 2*got.Size, "%s, %s", name, peer)
		}
		for peer := range sent {
			assert.InDelta(t, 1, foretold[peer]/sent[peer], 0.1, "%s, %s", name, peer)
		}
	}
}

func TestANewHintEndsTheReuseOfBounds(t *testing.T) {
	s := &sender{Stream: New(mustTrain(t, hintedTraffic(4000), TrainOptions{Trees: 4, Beta: 0.9})).Stream("routed")}
	s.predictor.edition.Load().usesTime = false
	for range 100 {
		s.sendWith(300, Hints{FirstWrite: 13, Label: "/stat"})
	}
	assert.True(t, s.current)
	assert.Equal(t, int64(2*megabyte), s.sendWith(2*megabyte, Hints{FirstWrite: 13, Label: "/read"}).Lower)
}
