package kswitch

import (
	"math"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestAnImpairmentThatNetemWouldAlterIsRefused(t *testing.T) {
	const ms = time.Millisecond
	for impairment, want := range map[Impairment]string{
		{Delay: -ms}:                "the delay must",
		{Delay: time.Minute}:        "the delay must",
		{Delay: time.Nanosecond}:    "whole microseconds",
		{Delay: ms, Jitter: 2 * ms}: "the jitter must",
		{Loss: 1}:                   "not 100%",
		{Loss: math.NaN()}:          "the loss must",
		{Delay: ms, Reorder: -0.1}:  "not -10%",
		{Reorder: 0.1}:              "needs a delay",
	} {
		require.ErrorContains(t, impairment.Check(), want)
	}
	assert.NoError(t, Impairment{Delay: ms, Jitter: ms, Loss: 0.5, Reorder: 0.5}.Check())
}
