package machine

import (
	"errors"
	"io"
	"os"
	"runtime"
	"runtime/pprof"
	"runtime/trace"
)

// Profiler records this process over a span. With no Prefix it does nothing.
type Profiler struct {
	Prefix string // of the files' paths
	Trace  bool   // record an execution trace too
	files  []*os.File
}

// Start begins the span.
func (p *Profiler) Start() error {
	if p.Prefix == "" {
		return nil
	}
	runtime.SetMutexProfileFraction(1)
	err := p.record(".cpu.pprof", pprof.StartCPUProfile)
	if err == nil && p.Trace {
		err = p.record(".trace", trace.Start)
	}
	return err
}

// Stop ends the span, and adds profiles of the heap and of contended locks.
func (p *Profiler) Stop() error {
	if p.Prefix == "" {
		return nil
	}
	pprof.StopCPUProfile()
	trace.Stop()
	runtime.GC() // the heap profile is as of the last collection
	err := p.record(".heap.pprof", pprof.WriteHeapProfile)
	err = errors.Join(err, p.record(".mutex.pprof", func(w io.Writer) error { return pprof.Lookup("mutex").WriteTo(w, 0) }))
	for _, file := range p.files {
		err = errors.Join(err, file.Close())
	}
	return err
}

func (p *Profiler) record(suffix string, write func(io.Writer) error) error {
	file, err := os.Create(p.Prefix + suffix)
	if err != nil {
		return err
	}
	p.files = append(p.files, file)
	return write(file)
}
