package main

import "testing"

func TestBadAppsFlagsAreNamed(t *testing.T) {
	assertBadFlagsAreNamed(t, "apps", map[string]string{
		"--patterns soap":     `no pattern is called "soap"`,
		"--patterns=":         "no pattern to run",
		"--tls maybe":         "on, off or both",
		"--calls NaN":         "calls a second must be",
		"--reply-bytes 40000": "from 1 to 32768",
		"--downloads 0":       "downloads at once must be",
		"--download-bytes -1": "a download's bytes must be",
		"--duration 0s":       "the duration must be",
		"--seeds 0":           "seeds must be",
		"--rate 0":            "the rate must be",
	})
}
