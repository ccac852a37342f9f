package workload

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
)

func TestBunchingIsNotedWhereALoadMeansNothing(t *testing.T) {
	const year = 365 * 24 * time.Hour
	note := func(n time.Duration, start func(i time.Duration) time.Duration) string {
		var starts []time.Duration
		for i := range n {
			starts = append(starts, start(i))
		}
		return BunchingNote(starts)
	}
	assert.Contains(t, note(2, func(time.Duration) time.Duration { return year }), "one timestamp")
	assert.Contains(t, note(100, func(i time.Duration) time.Duration { return min(i, 1)*year + i }), "99 of these 100", "a stray first time")
	assert.Contains(t, note(100, func(i time.Duration) time.Duration { return i/99*year + i }), "99 of these 100", "a stray last time")
	assert.Contains(t, note(90, func(i time.Duration) time.Duration { return i / 30 * year }), "30 of these 90", "three dates")

	assert.Empty(t, note(1, func(i time.Duration) time.Duration { return i }))
	assert.Empty(t, note(3, func(i time.Duration) time.Duration { return min(i, 1) }), "too few to tell")
	assert.Empty(t, note(1000, func(i time.Duration) time.Duration { return i / 50 * time.Second }), "bursts throughout")
}
