package qdebug

import (
	_ "embed"
	"html/template"
	"io"
	"sync"

	"github.com/qclimb/qclimb/internal/status"
)

//go:embed page.html
var pageSource string

var page = sync.OnceValue(func() *template.Template { return template.Must(template.New("").Parse(pageSource)) })

func writePage(w io.Writer, query status.Query, report *status.Report) error {
	return page().Execute(w, struct {
		status.Query
		Summary  string
		Tables   []status.Table
		Sorts    []string
		MaxLimit int
	}{query, report.Summary(), report.Tables(), status.Sorts(), status.MaxLimit})
}
