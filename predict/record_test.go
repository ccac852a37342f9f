package predict

import (
	"bytes"
	"io"
	"math"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qclimb/qclimb/internal/input/table"
	"github.com/qclimb/qclimb/internal/input/textfile"
	"github.com/qclimb/qclimb/internal/input/trace"
	"github.com/qclimb/qclimb/predict/internal/model"
)

func mustRecord(t *testing.T, p *Predictor, w io.Writer) *Recording {
	t.Helper()
	r, err := p.Record(w)
	require.NoError(t, err)
	return r
}

func TestRecordedFormat(t *testing.T) {
	p, out := New(nil), new(bytes.Buffer)
	r := mustRecord(t, p, out)
	for range p.Predictions([]Flow{
		{Time: -1500 * time.Millisecond, Peer: "[fe80::1%eth0]:9000", Size: 1, Hints: Hints{1, 68, "GET /a"}},
		{Time: 1, Peer: "", Size: math.MaxInt64},
		{Time: time.Second, Peer: "=1+1", Size: 20, Hints: Hints{-1, math.MaxInt64, "=1+1"}},
		{Time: time.Hour, Peer: "a,\"b\"\n\xff", Size: 30},
	}) {
		continue
	}
	require.NoError(t, r.Stop())
	assert.Equal(t, `time,peer,size,first_write,request,label
-1.500000000,[fe80::1%eth0]:9000,1,1,68,GET /a
0.000000001,,549755813888,0,0,
1.000000000,peer-d622b4142db7fe93,20,0,549755813888,label-d622b4142db7fe93
3600.000000000,peer-018a06cf47c26f2d,30,0,0,
`, out.String())
	flows, err := trace.Read(out, "recording")
	require.NoError(t, err)
	require.Len(t, flows, 4)
	assert.Equal(t, trace.Flow{Time: 1500*time.Millisecond + 1, Size: table.MaxSize, Index: 1}, flows[1])
}

func FuzzARecordedLabelStaysTextAndKeepsItsMeaning(f *testing.F) {
	for _, label := range []string{"", "/a.B/C", "GET /", "=1+1", "a =1", "a;@b", "-1", "007", "1/2", " a", "a ", "a,\"b\"\n\xff", "é", "label-0000000000000001"} {
		f.Add(label)
	}
	f.Fuzz(func(t *testing.T, label string) {
		flows, err := trace.Read(bytes.NewReader(appendRow([]byte(header), Flow{Size: 1, Hints: Hints{Label: label}})), "recording")
		require.NoError(t, err)
		assert.Regexp(t, `^([A-Za-z/][^,;"\t]*)?$`, flows[0].Label)
		assert.Equal(t, model.LabelID(label), model.LabelID(flows[0].Label))
	})
}

func TestRecordingIsFlushedAsItGoesAndCanBeRepeated(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newSender()
		for range 2 {
			var out strings.Builder
			s.send(1)
			r := mustRecord(t, s.predictor, &out)
			_, err := s.predictor.Record(io.Discard)
			require.ErrorContains(t, err, "already recording")
			s.send(2)
			time.Sleep(flushEvery)
			synctest.Wait()
			written := out.String()
			require.NoError(t, r.Stop())
			s.send(3)
			require.NoError(t, r.Stop())
			assert.Regexp(t, `^`+header+`0\.\d{9},peer,2,0,0,\n$`, written)
			assert.Equal(t, written, out.String())
		}
	})
}

func TestAStalledWriterDelaysNoFlowAndLossIsCounted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newSender()
		from, to := io.Pipe()
		r := mustRecord(t, s.predictor, to)
		time.Sleep(flushEvery)
		synctest.Wait() // it is stuck in the header
		for range maxPending + 7 {
			s.send(100)
		}
		go func() {
			assert.ErrorContains(t, r.Stop(), "lacks 7 flows")
			assert.NoError(t, to.Close())
		}()
		text, err := io.ReadAll(from)
		require.NoError(t, err)
		assert.Equal(t, 1+maxPending, bytes.Count(text, []byte("\n")))
	})
}

type smallDisk struct{ free int }

func (d *smallDisk) Write(b []byte) (int, error) {
	n := min(len(b), d.free)
	if d.free -= n; n < len(b) {
		return n, io.ErrShortWrite
	}
	return n, nil
}

func TestAFailedWriterIsReported(t *testing.T) {
	const row = len("0.000001000,peer,100,0,0,\n")
	for free, want := range map[int]string{0: "last 5000 flows", len(header) + 10*row + 3: "last 4990 flows"} {
		s := newSender()
		r := mustRecord(t, s.predictor, &smallDisk{free})
		for range 5000 {
			s.send(100)
		}
		err := r.Stop()
		require.ErrorIs(t, err, io.ErrShortWrite)
		require.ErrorContains(t, err, want)
	}
}

func TestATraceEndsAtTheReadersLimits(t *testing.T) {
	for _, nearlyFill := range []func(*traceWriter){
		func(w *traceWriter) { w.rowsLeft -= table.MaxRows - 2 },
		func(w *traceWriter) { w.bytesLeft -= textfile.MaxBytes - 85 },
	} {
		var out strings.Builder
		w := newTraceWriter(&out)
		nearlyFill(w)
		w.write([]Flow{{Size: 1}, {Size: 2}, {Size: 3}, {Size: 4}})
		assert.Equal(t, header+"0.000000000,,1,0,0,\n0.000000000,,2,0,0,\n", out.String())
		assert.EqualValues(t, 2, w.unwritten)
		require.ErrorIs(t, w.err, errTraceFull)
	}
}
