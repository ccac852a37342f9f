package compat

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qclimb/qclimb/internal/test/testenv"
)

func TestAProgramLinksOnlyTheTransport(t *testing.T) {
	const (
		public   = `(/(conn|congestion|priority|reorder|predict))?`
		internal = `/(internal/transport/.+|internal/input/textfile|predict/internal/(forest|model))`
		allowed  = `^(` + module + `(` + public + `|` + internal + `)|golang.org/x/(sys|net)/.+)$`
	)
	for _, pkg := range linkedBy(t, module) {
		assert.Regexp(t, allowed, pkg)
	}
}

func TestTheTransportImportsNoLabToolOrTest(t *testing.T) {
	for _, pkg := range linkedBy(t, "./internal/transport/...") {
		assert.NotRegexp(t, `^`+module+`/internal/(lab|tool|test)/`, pkg)
	}
}

// linkedBy returns what the packages that match pattern link on each system, the standard library aside.
func linkedBy(t *testing.T, pattern string) []string {
	testenv.NeedProgram(t, "go", "golang")
	root := workTree(t)
	var linked []string
	for _, system := range []string{"linux", "darwin", "freebsd", "windows"} {
		t.Setenv("GOOS", system)
		t.Setenv("GOARCH", "amd64")
		listed := runIn(t, root, "go", "list", "-deps", "-f", "{{if not .Standard}}{{.ImportPath}}{{end}}", pattern)
		linked = append(linked, missing(strings.Fields(listed), linked)...)
	}
	require.Contains(t, linked, module+"/internal/transport/wire")
	return linked
}
