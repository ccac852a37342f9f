package main

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestTopPassesOnItsQueryAndPrintsOnceToAPipe(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		assert.Equal(t, "/page?format=json&key=1&limit=3&match=a+b&sort=rtt", r.URL.String())
		_, _ = w.Write([]byte(`{"qclimb":1,"connections":2,"streams":5}`))
	}))
	defer server.Close()
	var stdout, stderr strings.Builder
	assert.Zero(t, run(t.Context(), []string{"top", server.URL + "/page?key=1", "--sort=rtt", "--limit=3", "--match=a b"}, &stdout, &stderr))
	assert.Equal(t, "Connections: 2. Streams: 5.\n", stdout.String())
}

func TestTopMistakes(t *testing.T) {
	for args, want := range map[string]string{
		"":               "give one URL",
		"localhost:6060": "not an http or https URL",
		"ftp://x":        "not an http or https URL",
		"http://":        "not an http or https URL",
		"x --sort=size":  `--sort is "size": give one of backlog,`,
		"x --limit=0":    "--limit must be a number from 1 to 1000",
		"x --interval=0": "--interval is 0s: give 100ms or more",
	} {
		var stdout, stderr strings.Builder
		assert.Equal(t, exitUsage, run(t.Context(), strings.Fields("top "+args), &stdout, &stderr), args)
		assert.Contains(t, stderr.String(), want)
	}
}
