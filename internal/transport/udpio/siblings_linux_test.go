package udpio

import (
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"golang.org/x/sys/unix"
)

func TestNoSiblingTakesThePortIfSteeringIsRefused(t *testing.T) {
	s, opened := listen(t, "udp4", "127.0.0.1:0", Options{}), 0
	counting := Options{Control: func(string, string, syscall.RawConn) error { opened++; return nil }}
	withNoReturn := func(int) []unix.SockFilter { return []unix.SockFilter{{Code: unix.BPF_LD | unix.BPF_IMM}} }

	assert.Empty(t, s.Siblings(t.Context(), 3, counting, withNoReturn))
	assert.Zero(t, opened, "one that closed again would lose what had reached it")
	assert.False(t, s.ReusesPort())
}
