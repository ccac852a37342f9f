package striped

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestAWalkHoldsNoLock(t *testing.T) {
	var s Set[int]
	var want, got []int
	for i := range 500 {
		s.Add(i)
		want = append(want, i)
	}
	for range s.All() {
		break
	}
	for i := range s.All() {
		s.Remove(i)
		got = append(got, i)
	}
	assert.ElementsMatch(t, want, got)
	assert.Empty(t, slices.Collect(s.All()))
}
