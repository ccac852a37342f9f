package udpio

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// Drops returns how many datagrams or trains the kernel has dropped on their way into the socket, nearly
// always because its buffer was full. It is 0 once the socket has closed.
func (s *Socket) Drops() uint32 {
	var info [unix.SK_MEMINFO_VARS]uint32
	_ = s.raw.Control(func(fd uintptr) {
		size := uint32(unsafe.Sizeof(info))
		_, _, _ = unix.Syscall6(unix.SYS_GETSOCKOPT, fd, unix.SOL_SOCKET, unix.SO_MEMINFO, uintptr(unsafe.Pointer(&info)), uintptr(unsafe.Pointer(&size)), 0)
	})
	return info[unix.SK_MEMINFO_DROPS]
}
