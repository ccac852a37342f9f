package loopback

import (
	"errors"
	"io"
	"os"
	"runtime"
	"runtime/pprof"
	"runtime/trace"
)

// profiler records one process over the measured span. With no prefix it does nothing.
type profiler struct {
	prefix string
	trace  bool
	files  []*os.File
}

func (p *profiler) start() error {
	if p.prefix == "" {
		return nil
	}
	err := p.record(".cpu.pprof", pprof.StartCPUProfile)
	if err == nil && p.trace {
		err = p.record(".trace", trace.Start)
	}
	return err
}

func (p *profiler) stop() error {
	if p.prefix == "" {
		return nil
	}
	pprof.StopCPUProfile()
	trace.Stop()
	runtime.GC() // the heap profile is as of the last collection
	err := p.record(".heap.pprof", pprof.WriteHeapProfile)
	for _, file := range p.files {
		err = errors.Join(err, file.Close())
	}
	return err
}

func (p *profiler) record(suffix string, write func(io.Writer) error) error {
	file, err := os.Create(p.prefix + suffix)
	if err != nil {
		return err
	}
	p.files = append(p.files, file)
	return write(file)
}
