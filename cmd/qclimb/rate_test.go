package main

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestRateFlag(t *testing.T) {
	for text, want := range map[string]float64{
		"1000": 1000, "5k": 5e3, "200M": 200e6, "200mbit": 200e6, "1.5G": 1.5e9, ".5Gbps": 5e8, "10 Gbit/s": 10e9, "1e9": 1e9,
	} {
		var got rateFlag
		require.NoError(t, got.Set(text))
		assert.InDelta(t, want, float64(got), 0, text)
	}
	for _, text := range []string{"", "M", "-1M", "NaN", "Inf", "1e999", "200MB", "200MBps", "1,5G"} {
		assert.Error(t, new(rateFlag).Set(text), text)
	}
}
