package main

import (
	"fmt"
	"io"
	"os"
	"strings"

	"golang.org/x/term"
)

const barWidth = 25

// progress shows work that goes in stages: a bar on a terminal, and elsewhere
// one plain line for each stage. It uses no library because the usual one
// imports net/http, which adds half again to the time of a first "go run".
type progress struct {
	out      io.Writer
	terminal bool
	total    int64 // for each stage
	stage    string
	shown    string // what is on the terminal's last line
}

func newProgress(out io.Writer, total int64) *progress {
	return &progress{out: out, terminal: isTerminal(out), total: total}
}

func isTerminal(out io.Writer) bool {
	file, ok := out.(*os.File)
	return ok && term.IsTerminal(int(file.Fd())) && os.Getenv("TERM") != "dumb"
}

func (p *progress) update(stage string, done int64) {
	if stage != p.stage {
		p.clear()
		p.stage = stage
		if !p.terminal {
			p.print("Running " + stage + "\n")
		}
	}
	if !p.terminal {
		return
	}
	percent := int(min(100, 100*done/max(1, p.total)))
	line := fmt.Sprintf("Running %s [%-*s] %3d%%", stage, barWidth, strings.Repeat("=", percent*barWidth/100), percent)
	if line != p.shown {
		p.shown = line
		p.print("\r" + line)
	}
}

// clear removes the bar, to make room for results or an error.
func (p *progress) clear() {
	if p.shown != "" {
		p.print("\r" + strings.Repeat(" ", len(p.shown)+len("^C")) + "\r")
		p.shown = ""
	}
}

// Failing to show progress is no reason to stop the work.
func (p *progress) print(text string) { _, _ = io.WriteString(p.out, text) }
