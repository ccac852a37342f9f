package main

import "testing"

func TestBadMemcachedFlagsAreNamed(t *testing.T) {
	assertBadFlagsAreNamed(t, "memcached", map[string]string{
		"--peers sctp": "pias-tuned",
		"--loads 1":    "below 1",
		"--queries 0":  "from 1 to 2000",
		"--scale 0":    "the scale must be",
		"--rate -1":    "the rate must be",
	})
}
