package main

import "testing"

func TestBadGatherFlagsAreNamed(t *testing.T) {
	assertBadFlagsAreNamed(t, "gather", map[string]string{
		"--peers sctp":          "cubic-ecn-abort",
		"--peers qclimb,qclimb": "named twice",
		"--peers=":              "no peer to run",
		"--workers 4,0":         "1 to 250 workers",
		"--rounds 0":            "1 to 1000 rounds",
		"--seeds 0":             "1 to 100 seeds",
		"--rate 0.5":            "at least 1 Mbit/s",
		"--rate NaN":            "the rate must be",
	})
}
