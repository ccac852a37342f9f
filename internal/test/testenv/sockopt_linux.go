package testenv

import (
	"fmt"
	"testing"
	"unsafe"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
)

// A SocketOption is one that Linux has, and that qemu-user refuses or cuts down to an int.
type SocketOption struct {
	name  string
	probe func(fd int) error // on a new IPv4 UDP socket
}

// The options that a test may need.
var (
	ArrivalTimes = SocketOption{"SO_TIMESTAMPNS", sets(unix.SO_TIMESTAMPNS)}
	BindToIndex  = SocketOption{"SO_BINDTOIFINDEX", sets(unix.SO_BINDTOIFINDEX)}
	MemoryInfo   = SocketOption{"SO_MEMINFO", gets(unix.SOL_SOCKET, unix.SO_MEMINFO, 4*unix.SK_MEMINFO_VARS)}
	RouteMTU     = SocketOption{"IP_MTU", tellsMTU}
	Steering     = SocketOption{"SO_ATTACH_REUSEPORT_CBPF", steers}
)

// NeedSocketOption ends the test unless the option works.
func NeedSocketOption(t testing.TB, option SocketOption) {
	t.Helper()
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	require.NoError(t, err)
	defer unix.Close(fd) //nolint:errcheck // nothing was written
	err = option.probe(fd)
	Need(t, err == nil, fmt.Sprintf("needs %s: %v", option.name, err))
}

func sets(name int) func(int) error {
	return func(fd int) error { return unix.SetsockoptInt(fd, unix.SOL_SOCKET, name, 1) }
}

func gets(level, name uintptr, want uint32) func(int) error {
	return func(fd int) error {
		value, size := make([]byte, want), want
		_, _, errno := unix.Syscall6(unix.SYS_GETSOCKOPT, uintptr(fd), level, name, uintptr(unsafe.Pointer(&value[0])), uintptr(unsafe.Pointer(&size)), 0)
		switch {
		case errno != 0:
			return errno
		case size < want:
			return fmt.Errorf("got %d bytes of %d", size, want)
		}
		return nil
	}
}

func tellsMTU(fd int) error {
	if err := unix.Connect(fd, &unix.SockaddrInet4{Addr: [4]byte{127, 0, 0, 1}, Port: 9}); err != nil { // which sends nothing
		return err
	}
	return gets(unix.IPPROTO_IP, unix.IP_MTU, 4)(fd)
}

func steers(fd int) error {
	if err := sets(unix.SO_REUSEPORT)(fd); err != nil {
		return err
	}
	program := unix.SockFprog{Len: 1, Filter: &unix.SockFilter{Code: unix.BPF_RET}}
	return unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_REUSEPORT_CBPF, &program)
}
