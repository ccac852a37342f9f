package predict

import (
	"fmt"
	"io"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/qclimb/qclimb/internal/lab/workload"
	"github.com/qclimb/qclimb/predict/internal/model"
)

// BenchmarkFlow is what a connection pays for each flow: Begin and End, on the embedded model.
func BenchmarkFlow(b *testing.B) {
	r := rand.New(rand.NewPCG(1, 0))
	for _, c := range []struct {
		name string
		size func() int64
	}{
		{"repeating", func() int64 { return 64 }},
		{"noisy", func() int64 { return 1000 + r.Int64N(200) }},
		{"memcached", func() int64 { return workload.Memcached.Sample(r) }},
	} {
		var sizes [1 << 14]int64
		for i := range sizes {
			sizes[i] = c.size()
		}
		b.Run(c.name, func(b *testing.B) {
			b.ReportAllocs()
			s := newSender()
			for i := 0; b.Loop(); i++ {
				s.send(sizes[i%len(sizes)])
			}
		})
	}
}

// BenchmarkExtras is the repeating case of BenchmarkFlow, with what a program may opt into.
func BenchmarkExtras(b *testing.B) {
	run := func(name string, p *Predictor) {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for s := (&sender{Stream: p.Stream("peer")}); b.Loop(); {
				s.send(64)
			}
		})
	}
	recorded := New(nil)
	recording, err := recorded.Record(io.Discard)
	require.NoError(b, err)
	run("recording", recorded)
	b.Log(recording.Stop()) // at this pace flows are left out

	learning, err := NewLearning(nil, LearnOptions{})
	require.NoError(b, err)
	run("learning", learning)
	run("default", mustLearnFrugally(b, false))
}

// BenchmarkInference varies the history, so that the processor cannot learn one path.
func BenchmarkInference(b *testing.B) {
	flows := mixedTraffic(100_000)
	var histories [1 << 13]model.History
	var peers [len(histories)]model.ID
	latest := map[string]model.History{}
	for i, f := range flows[:len(histories)] {
		h := latest[f.Peer]
		h.Begin(f.Time)
		histories[i], peers[i] = h, model.IDOf(f.Peer)
		h.End(model.CodeOf(f.Size), 0)
		latest[f.Peer] = h
	}
	run := func(name string, m *model.Model) {
		var ranks [len(peers)]uint16
		for i, id := range peers {
			ranks[i] = m.Rank(id)
		}
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for i := 0; b.Loop(); i = (i + 1) % len(histories) {
				m.Bounds(&histories[i], model.Given{Peer: ranks[i]})
			}
		})
	}
	run("embedded", embedded())
	frugal := mustLearnFrugally(b, true)
	replayOn(frugal, flows[:40_000])
	run("default", frugal.Model().get())
	for _, beta := range []float64{1, 0.9} {
		run(fmt.Sprint("beta=", beta), mustTrain(b, flows, TrainOptions{Beta: beta}).get())
	}
}

func BenchmarkTrainMillionFlows(b *testing.B) {
	flows := mixedTraffic(1_000_000)
	b.ReportAllocs()
	for b.Loop() {
		mustTrain(b, flows, TrainOptions{})
	}
}

func BenchmarkParseEmbedded(b *testing.B) {
	b.ReportAllocs()
	for b.Loop() {
		if _, err := Parse(embeddedBytes); err != nil {
			b.Fatal(err)
		}
	}
}
