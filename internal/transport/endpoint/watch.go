package endpoint

import (
	"sync"
	"time"

	"github.com/qclimb/qclimb/internal/transport/inspect"
	"github.com/qclimb/qclimb/internal/transport/protocol"
)

// watch times a stream's flows, for its own recorders and the host's.
type watch struct {
	protocol.Stopwatch
	recorders []inspect.Recorder
}

// records keeps a Flow, which escapes to its recorders, from being allocated each time.
var records = sync.Pool{New: func() any { return new(inspect.Flow) }}

// TimeAll is inspect.TimeAll.
func (h *Host) TimeAll(r inspect.Recorder) { h.recorder.Store(&r) }

// Time is inspect.Time.
func (s *Stream) Time(r inspect.Recorder) {
	s.conn.mu.Lock()
	defer s.conn.mu.Unlock()
	s.beginWatch()
	s.hooks.watch.recorders = append(s.hooks.watch.recorders, r)
}

// watch returns nil unless the stream's flows are timed.
func (s *Stream) watch() *watch {
	if s.hooks == nil {
		return nil
	}
	return s.hooks.watch
}

func (s *Stream) beginWatch() {
	if s.watch() == nil {
		s.withHooks().watch = new(watch)
	}
}

// timeWrite follows a write. A stream that never makes one needs no watch.
func (s *Stream) timeWrite(now time.Duration) {
	if s.conn.shard.config.Host.recorder.Load() != nil {
		s.beginWatch()
	}
	if w := s.watch(); w != nil {
		s.record(now, w)
	}
}

// timeFlows follows any other change.
func (s *Stream) timeFlows() {
	if w := s.watch(); w != nil {
		s.record(s.conn.shard.now(), w)
	}
}

func (s *Stream) record(now time.Duration, w *watch) {
	w.Follow(now, s.core)
	for t, found := w.Take(now, s.core); found; t, found = w.Take(now, s.core) {
		f := records.Get().(*inspect.Flow)
		*f = s.flow(now, &t)
		if all := s.conn.shard.config.Host.recorder.Load(); all != nil {
			(*all).Record(f)
		}
		for _, r := range w.recorders {
			r.Record(f)
		}
		records.Put(f)
	}
}

func (s *Stream) flow(now time.Duration, t *protocol.Timing) inspect.Flow {
	f := inspect.Flow{
		Identity: s.identity(t.Label), State: inspect.Sending,
		Size: t.Size, Took: t.EndedAt - t.BeganAt, Age: now - t.EndedAt, RTT: s.conn.core.RTT(), Waits: inspect.WaitsOf(t.Waited),
	}
	if t.Delivered {
		f.State = inspect.Delivered
	} else if t.Failed {
		f.State = inspect.Failed
	}
	return f
}
