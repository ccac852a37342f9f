package status

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
)

func TestCells(t *testing.T) {
	assert.Equal(t, []string{"-", "-", "999B", "1kB", "1.23MB", "1MB"}, []string{size(-1), size(0), size(999), size(1000), size(1_234_567), size(999_600)})
	assert.Equal(t, []string{"45.7µs", "1.5s", "7200s"}, []string{duration(45_678), duration(1500 * time.Millisecond), duration(2 * time.Hour)})
	assert.Equal(t, `"é" <b>`, Escape(`"é" <b>`))
	assert.Equal(t, `\x1b[2J\n\u009b\u202e`, Escape("\x1b[2J\n\u009b\u202e"))
	assert.Equal(t, `\x9b`, Escape("\x9b"))
}
