package papers

import (
	"context"
	_ "embed"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"text/template"

	"github.com/qclimb/qclimb/bench/internal/chart"
)

// study is one experiment, and the claims that it tests.
type study struct {
	ID      string
	Method  string   // flags, and whatever they do not say
	Columns []string // of our figures, if there are several
	Claims  []claim
	Figures []figure
}

type claim struct{ What, Paper, Ours string }

type figure struct {
	File, Title string
	panels      []chart.Panel
}

func (s *study) add(what, paper, ours string) { s.Claims = append(s.Claims, claim{what, paper, ours}) }

func (s *study) draw(title string, panels ...chart.Panel) {
	name := s.ID
	if len(s.Figures) > 0 {
		name += fmt.Sprint("-", len(s.Figures)+1)
	}
	s.Figures = append(s.Figures, figure{"papers/" + name + ".png", title, panels})
}

// The page has the words, and among them the reasons for each difference. The studies fill in every figure.
//
//go:embed papers.md.tmpl
var pageText string

var page = template.Must(template.New("page").Option("missingkey=error").Parse(pageText))

// studies are by ID.
var studies = map[string]func(*lab) study{
	"target": target, "plain": plainTarget, "peers": againstPeers, "traces": onTraces, "spark": sparkAtScale, "spark-testbed": sparkOnTestbed,
	"scheduling": scheduling, "recovery": recovery, "losses": lossDetection, "queues": queues, "slack": slack, "depth": depth, "mix": mix,
	"ads": ads, "nos2": nos2, "five": fiveFlows, "deadlines": deadlines, "completion": noDeadlines, "multipath": multipath,
}

// Studies returns the names that [Print] takes.
func Studies() []string { return slices.Sorted(maps.Keys(studies)) }

// Write runs every study, and writes papers.md and its plots into dir. Scratch is for the simulator's input files.
func Write(ctx context.Context, simulate Simulator, traces []string, dir, scratch string) error {
	results, err := runStudies(ctx, Studies(), simulate, traces, dir, scratch)
	if err != nil {
		return err
	}
	var text strings.Builder
	if err := page.Execute(&text, results); err != nil {
		return err
	}
	return os.WriteFile(filepath.Join(dir, "papers.md"), []byte(text.String()), 0o644)
}

// Print is like [Write] for some of the [Studies], but prints their tables and leaves papers.md alone.
func Print(ctx context.Context, w io.Writer, ids []string, simulate Simulator, traces []string, dir, scratch string) error {
	results, err := runStudies(ctx, ids, simulate, traces, dir, scratch)
	if err != nil {
		return err
	}
	for _, id := range ids {
		if len(results[id].Claims) == 0 {
			return fmt.Errorf("the study %s has no trace: the spark studies take those whose names begin with spark, and traces the rest", id)
		}
		if err := page.ExecuteTemplate(w, "alone", results[id]); err != nil {
			return err
		}
	}
	return nil
}

// runStudies draws their plots too.
func runStudies(ctx context.Context, ids []string, simulate Simulator, traces []string, dir, scratch string) (map[string]study, error) {
	if err := os.MkdirAll(filepath.Join(dir, "papers"), 0o755); err != nil {
		return nil, err
	}
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	l := &lab{ctx: ctx, fail: fail, simulate: simulate, dir: scratch, traces: traces, points: map[string]func() []byte{}}
	results := each(len(ids), func(i int) study { return studies[ids[i]](l) })
	if err := context.Cause(ctx); err != nil {
		return nil, err
	}
	byID := map[string]study{}
	for _, s := range results {
		byID[s.ID] = s
		for _, f := range s.Figures {
			if err := chart.Save(filepath.Join(dir, f.File), f.Title, f.panels); err != nil {
				return nil, fmt.Errorf("drawing %s: %w", f.File, err)
			}
		}
	}
	return byID, nil
}

// plainName keeps a user's file name from being read as Markdown.
func plainName(path string) string {
	name := strings.TrimSuffix(filepath.Base(path), filepath.Ext(path))
	return strings.Map(func(r rune) rune {
		if r == '-' || r == '.' || '0' <= r && r <= '9' || 'a' <= r && r <= 'z' || 'A' <= r && r <= 'Z' {
			return r
		}
		return ' '
	}, name)
}
