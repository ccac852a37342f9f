package testenv

import (
	"os"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
)

// parentVariable tells a child process which network namespace its parent is in.
const parentVariable = "QCLIMB_TEST_PARENT_NAMESPACE"

// InNamespace runs the current test or benchmark again, alone, in a process with
// a fresh network namespace whose loopback is up. It returns true in that process.
// In the parent it relays the result and returns false:
//
//	if !testenv.InNamespace(t) {
//		return
//	}
//
// A benchmark's figures are the child's: the parent prints them and then skips.
func InNamespace(t testing.TB) bool {
	t.Helper()
	if isChild(t) {
		changeLoopback(t, unix.SIOCSIFFLAGS, func(r *unix.Ifreq) { r.SetUint16(unix.IFF_UP) })
		return true
	}
	rerun(t, parentVariable+"="+namespaceID(t), isolation())
	return false
}

// SetLoopbackMTU sets loopback's MTU. It is valid only after InNamespace returned
// true. Below 1280 the kernel takes IPv6 off the interface.
func SetLoopbackMTU(t testing.TB, mtu int) {
	t.Helper()
	require.True(t, isChild(t), "SetLoopbackMTU called outside InNamespace")
	changeLoopback(t, unix.SIOCSIFMTU, func(r *unix.Ifreq) { r.SetUint32(uint32(mtu)) })
}

func isChild(t testing.TB) bool {
	parent := os.Getenv(parentVariable)
	return parent != "" && parent != namespaceID(t)
}

func namespaceID(t testing.TB) string {
	id, err := os.Readlink("/proc/self/ns/net")
	if err != nil {
		Need(t, false, "needs network namespaces: "+err.Error())
	}
	return id
}

func isolation() *syscall.SysProcAttr {
	attr := &syscall.SysProcAttr{Cloneflags: unix.CLONE_NEWNET, Pdeathsig: unix.SIGKILL}
	if os.Geteuid() != 0 {
		attr.Cloneflags |= unix.CLONE_NEWUSER
		attr.UidMappings = []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: 1}}
		attr.GidMappings = []syscall.SysProcIDMap{{HostID: os.Getegid(), Size: 1}}
	}
	return attr
}

func changeLoopback(t testing.TB, request uint, set func(*unix.Ifreq)) {
	t.Helper()
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	require.NoError(t, err)
	defer func() { _ = unix.Close(fd) }()
	ifreq, err := unix.NewIfreq("lo")
	require.NoError(t, err)
	set(ifreq)
	err = unix.IoctlIfreq(fd, request, ifreq)
	if os.IsPermission(err) {
		// Ubuntu's AppArmor policy grants the namespace but no rights within it.
		Need(t, false, "needs the right to configure a network namespace: "+err.Error())
	}
	require.NoError(t, err)
}
