// Package top shows a process's debug page in a terminal.
package top

import (
	"context"
	"io"
	"net/url"
	"strings"
	"time"

	"github.com/qclimb/qclimb/internal/status"
)

const (
	// The other screen leaves the terminal as it was. Lines do not wrap, since some characters are wider than they count.
	enter, leave               = "\x1b[?1049h\x1b[?7l", "\x1b[?7h\x1b[?1049l"
	home, clearLine, clearRest = "\x1b[H", "\x1b[K", "\x1b[J"
)

// View is what to show, and where.
type View struct {
	Page  *url.URL
	Query status.Query
	Out   io.Writer
}

// Print writes one report, whole.
func (v *View) Print(ctx context.Context) error {
	report, err := Fetch(ctx, v.Page, v.Query)
	if err == nil {
		_, err = io.WriteString(v.Out, strings.Join(Lines(report, Size{}), "\n")+"\n")
	}
	return err
}

// Watch redraws a terminal until ctx ends. Only the first fetch must succeed, since the program may be restarting.
func (v *View) Watch(ctx context.Context, interval time.Duration, size func() Size) error {
	report, err := Fetch(ctx, v.Page, v.Query)
	if err != nil {
		return err
	}
	defer func() { _, _ = io.WriteString(v.Out, leave) }()
	for start := enter; ctx.Err() == nil; start = "" {
		lines := Lines(report, size())
		if err != nil {
			lines[0] = clip("Out of date: "+err.Error(), size().Width)
		}
		if _, err := io.WriteString(v.Out, start+home+clearLine+strings.Join(lines, "\r\n"+clearLine)+clearRest); err != nil {
			return err
		}
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(interval):
		}
		var fresh *status.Report
		if fresh, err = Fetch(ctx, v.Page, v.Query); err == nil {
			report = fresh
		}
	}
	return nil
}
