package udpio

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// Reconnect lets the system choose a connected socket's source address again, and keeps its port.
// If there is no route the socket sends nothing until a later call succeeds.
func (s *Socket) Reconnect() {
	var local, remote unix.Sockaddr
	if address := s.remote.Addr(); s.ipv6 {
		if address.Zone() != "" {
			return // a link-local address is as permanent as its link
		}
		local = &unix.SockaddrInet6{Port: int(s.local.Port())}
		remote = &unix.SockaddrInet6{Port: int(s.remote.Port()), Addr: address.As16()}
	} else {
		local = &unix.SockaddrInet4{Port: int(s.local.Port())}
		remote = &unix.SockaddrInet4{Port: int(s.remote.Port()), Addr: address.As4()}
	}
	_ = s.raw.Control(func(fd uintptr) {
		nowhere := unix.RawSockaddr{Family: unix.AF_UNSPEC}
		_, _, _ = unix.Syscall(unix.SYS_CONNECT, fd, uintptr(unsafe.Pointer(&nowhere)), unsafe.Sizeof(nowhere))
		// Disconnecting frees a port that the system chose. One that was bound is kept, and this fails.
		_ = unix.Bind(int(fd), local)
		_ = unix.Connect(int(fd), remote)
	})
}
