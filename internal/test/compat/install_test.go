package compat

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qclimb/qclimb/internal/test/testenv"
)

const importer = `package main

import (
	_ "github.com/qclimb/qclimb"
	_ "github.com/qclimb/qclimb/qgrpc"
)

func main() {}
`

// The workspace and qgrpc's own replacement hide from every other test what an importer's go command sees.
// This one resolves each import and compiles nothing, since gRPC would take minutes in a new module cache.
func TestTheREADMEsStepsServeAnotherModule(t *testing.T) {
	if testenv.Race {
		t.Skip("runs other programs, which the race detector does not see")
	}
	testenv.NeedProgram(t, "git", "git")
	root := workTree(t)
	shallow, err := exec.Command("git", "rev-parse", "--is-shallow-repository").Output()
	testenv.Need(t, err == nil && string(shallow) == "false\n", "needs a full clone (git fetch --unshallow)")

	// A git URL serves only what is committed.
	committed := filepath.Join(t.TempDir(), "clone")
	runIn(t, root, "git", "clone", "--quiet", "--bare", "--shared", ".", committed)
	runIn(t, committed, "git", "update-ref", "refs/heads/main", strings.TrimSpace(runIn(t, root, "git", "rev-parse", "HEAD")))

	goOffline(t, root)
	steps := shellBlocks(t, filepath.Join(root, "README.md"), "Use it from a clone")
	require.Len(t, steps, 2)
	for _, way := range []struct{ name, script, clone string }{
		{"a folder", steps[0], root},
		{"a git URL", steps[1], committed},
	} {
		t.Run(way.name, func(t *testing.T) {
			folder := t.TempDir()
			require.NoError(t, os.WriteFile(filepath.Join(folder, "main.go"), []byte(importer), 0o600))
			runIn(t, folder, "go", "mod", "init", "example.com/importer")
			runIn(t, folder, "sh", "-ec", strings.ReplaceAll(way.script, "/path/to/clone", `"$0"`), way.clone)
			assert.Contains(t, strings.Fields(runIn(t, folder, "go", "list", "-deps")), module+"/qhttp")
		})
	}
}

// goOffline gives the test's commands a git configuration and a module cache of their own. The user's cache is their only proxy.
func goOffline(t *testing.T, root string) {
	t.Setenv("GOWORK", "off")
	t.Setenv("GOPROXY", "off")
	t.Setenv("GOSUMDB", "off")
	err := exec.Command("go", "-C", filepath.Join(root, "qgrpc"), "mod", "tidy", "-diff").Run()
	testenv.Need(t, err == nil, "needs qgrpc's requirements in the module cache (go -C qgrpc mod tidy)")

	cache := strings.TrimSpace(runIn(t, root, "go", "env", "GOMODCACHE"))
	t.Setenv("GOPROXY", "file://"+filepath.ToSlash(cache)+"/cache/download")
	t.Setenv("GOMODCACHE", t.TempDir())
	t.Setenv("GOFLAGS", "-modcacherw -buildvcs=false")
	t.Setenv("GIT_CONFIG_GLOBAL", filepath.Join(t.TempDir(), "config"))
	t.Setenv("GIT_ALLOW_PROTOCOL", "file")
}

// shellBlocks returns the shell commands under one of a page's second-level headings.
func shellBlocks(t *testing.T, page, heading string) (blocks []string) {
	text, err := os.ReadFile(page)
	require.NoError(t, err)
	_, section, _ := strings.Cut(string(text), "\n## "+heading+"\n")
	section, _, _ = strings.Cut(section, "\n## ")
	for _, match := range regexp.MustCompile("(?s)```sh\n(.*?)```").FindAllStringSubmatch(section, -1) {
		blocks = append(blocks, match[1])
	}
	return blocks
}
