package main

import (
	"fmt"
	"runtime"
	"runtime/debug"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestVersionAsJSON(t *testing.T) {
	status, stdout, stderr := execute(t.Context(), "version", "--json")
	require.Zero(t, status, stderr)
	assert.JSONEq(t, fmt.Sprintf(`{"module_version": "(devel)", "commit": "", "modified": false, "go": %q, "platform": "%s/%s",
		"wire_protocol": 2, "model_format": 2, "policy_format": 1}`, runtime.Version(), runtime.GOOS, runtime.GOARCH), stdout)
}

func TestTheModelFormatIsThatOfTheNewestGoldenFile(t *testing.T) {
	const golden = "../../predict/testdata/v%d.model"
	assert.FileExists(t, fmt.Sprintf(golden, modelFormat))
	assert.NoFileExists(t, fmt.Sprintf(golden, modelFormat+1))
}

func TestVersionNamesTheBuild(t *testing.T) {
	report, err := newVersionReport(&debug.BuildInfo{
		Main:     debug.Module{Version: "v1.2.3"},
		Settings: []debug.BuildSetting{{Key: "vcs.revision", Value: "abc123"}, {Key: "vcs.modified", Value: "true"}},
	})
	require.NoError(t, err)
	assert.Regexp(t, `^qclimb +v1.2.3\ncommit +abc123, with changes\n`, report.text())
}

func TestTheVersionFlagIsTheCommand(t *testing.T) {
	_, want, _ := execute(t.Context(), "version")
	status, stdout, stderr := execute(t.Context(), "--version")
	require.Zero(t, status, stderr)
	assert.Equal(t, want, stdout)
}
