package main

import (
	"fmt"
	"io"
	"os"

	"github.com/schollz/progressbar/v3"
	"golang.org/x/term"
)

// progress shows work that goes in stages: a bar on a terminal, and elsewhere
// one plain line for each stage. Failing to show it is no reason to stop.
type progress struct {
	out      io.Writer
	terminal bool
	total    int64 // for each stage
	stage    string
	bar      *progressbar.ProgressBar
}

func newProgress(out io.Writer, total int64) *progress {
	file, ok := out.(*os.File)
	terminal := ok && term.IsTerminal(int(file.Fd())) && os.Getenv("TERM") != "dumb"
	return &progress{out: out, terminal: terminal, total: total}
}

func (p *progress) update(stage string, done int64) {
	if stage != p.stage {
		p.begin(stage)
	}
	if p.bar != nil {
		_ = p.bar.Set64(done)
	}
}

func (p *progress) begin(stage string) {
	p.clear()
	p.stage = stage
	if !p.terminal {
		_, _ = fmt.Fprintf(p.out, "Running %s\n", stage)
		return
	}
	p.bar = progressbar.NewOptions64(p.total,
		progressbar.OptionSetWriter(p.out),
		progressbar.OptionSetDescription("Running "+stage),
		progressbar.OptionSetRenderBlankState(true),
		progressbar.OptionSetPredictTime(false),
		progressbar.OptionClearOnFinish(),
	)
}

// clear removes the bar, to make room for results or an error.
func (p *progress) clear() {
	if p.bar != nil {
		_ = p.bar.Clear()
		p.bar = nil
	}
}
