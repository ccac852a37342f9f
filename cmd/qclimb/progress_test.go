package main

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestTerminalProgressRedrawsOneLineAndErasesIt(t *testing.T) {
	var out strings.Builder
	p := progress{out: &out, terminal: true, total: 1000}
	p.update("pias", 0)
	p.update("pias", 1)
	p.update("pias", 400)
	p.clear()
	assert.Equal(t, []string{
		"",
		"Running pias [                         ]   0%",
		"Running pias [==========               ]  40%",
		strings.Repeat(" ", 47),
		"",
	}, strings.Split(out.String(), "\r"))
}
