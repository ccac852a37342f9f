package predict_test

import (
	"bytes"
	"io"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/qclimb/qclimb"
	"github.com/qclimb/qclimb/internal/input/trace"
	"github.com/qclimb/qclimb/predict"
)

// A sink is a real connection on loopback, whose far end discards what it reads.
type sink struct {
	*qclimb.Conn
	t *testing.T
}

func dialSink(t *testing.T, p *predict.Predictor) sink {
	before := goleak.IgnoreCurrent()
	l, err := qclimb.Listen("udp", "127.0.0.1:0")
	require.NoError(t, err)
	client, err := (&qclimb.Dialer{Config: qclimb.Config{Predictor: p}}).Dial("udp", l.Addr().String())
	require.NoError(t, err)
	server, err := l.Accept()
	require.NoError(t, err)
	go func() { _, _ = io.Copy(io.Discard, server) }()
	t.Cleanup(func() {
		_, _, _ = client.Close(), server.Close(), l.Close()
		goleak.VerifyNone(t, before)
	})
	return sink{client.(*qclimb.Conn), t}
}

// send writes one flow, and reports whether the model steered it.
func (s sink) send(size int) (steered bool) {
	before := s.Stats().FlowsPredicted
	require.NoError(s.t, s.BeginFlowAtLeast(1))
	_, err := s.Write(make([]byte, size))
	require.NoError(s.t, err)
	require.NoError(s.t, s.WaitAcked(s.t.Context()))
	return s.Stats().FlowsPredicted > before
}

func TestAConnectionRecordsItsOwnTrace(t *testing.T) {
	p, out := predict.New(nil), new(bytes.Buffer)
	c := dialSink(t, p)
	recording, err := p.Record(out)
	require.NoError(t, err)
	require.NoError(t, c.SetLabel("GET /"))
	sizes := []int{1, 300_000, 1500, 64}
	for _, size := range sizes {
		c.send(size)
	}
	require.NoError(t, c.Close())
	require.NoError(t, recording.Stop())

	flows, err := trace.Read(out, "recording")
	require.NoError(t, err)
	require.Len(t, flows, len(sizes))
	for i, f := range flows {
		assert.Equal(t, trace.Flow{Time: f.Time, Peer: c.RemoteAddr().String(), Size: int64(sizes[i]), Index: i, FirstWrite: int64(sizes[i]), Label: "GET /"}, f)
	}
	assert.Positive(t, flows[len(flows)-1].Time)
}

func TestAConnectionLearnsFallsBackAndRecovers(t *testing.T) {
	for name, synchronous := range map[string]bool{"background": false, "synchronous": true} {
		t.Run(name, func(t *testing.T) {
			options := predict.LearnOptions{Train: predict.TrainOptions{Trees: 1, Beta: 1}, Window: 256, Synchronous: synchronous}
			p, err := predict.NewLearning(nil, options)
			require.NoError(t, err)
			c := dialSink(t, p)
			sendUntilLearnt := func(size int) {
				for deadline := time.Now().Add(time.Minute); ; {
					// A learnt model shows in its upper bound, which the embedded one lacks.
					next := p.Model().Replay(slices.Repeat([]predict.Flow{{Size: int64(size)}}, 6))[5]
					if c.send(size) && next.Lower > int64(size)*9/10 && next.Upper < int64(size)*11/10 {
						return
					}
					require.True(t, time.Now().Before(deadline), "never learnt %d", size)
				}
			}
			sendUntilLearnt(5000)
			c.send(100)
			assert.False(t, c.send(100), "one miss ends trust")
			sendUntilLearnt(100)
		})
	}
}
