package main

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestBadMemcachedFlagsAreNamed(t *testing.T) {
	for flags, want := range map[string]string{
		"--peers sctp": "pias-tuned",
		"--loads 1":    "below 1",
		"--queries 0":  "from 1 to 2000",
		"--scale 0":    "the scale must be",
		"--rate -1":    "the rate must be",
	} {
		var stdout, stderr strings.Builder
		assert.Equal(t, exitUsage, run(t.Context(), strings.Fields("memcached "+flags), &stdout, &stderr), flags)
		assert.Contains(t, stderr.String(), want)
	}
}
