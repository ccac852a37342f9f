package protocol

import (
	"testing"
	"unsafe"

	"github.com/stretchr/testify/assert"

	"github.com/qclimb/qclimb/internal/transport/protocol/mux"
)

// One byte more takes the allocator's next size, which is 256 bytes larger for a connection and 64 for a stream.
func TestConnectionsAndStreamsFitTheirSizeClasses(t *testing.T) {
	const mallocHeader = 8
	assert.LessOrEqual(t, int(unsafe.Sizeof(Conn{}))+mallocHeader, 1792)
	assert.LessOrEqual(t, int(unsafe.Sizeof(mux.Stream{}))+mallocHeader, 704)
}
