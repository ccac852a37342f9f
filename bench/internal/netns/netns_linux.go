package netns

import (
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"syscall"

	"golang.org/x/sys/unix"
)

// Start starts cmd in a fresh user and network namespace, where it is root.
func Start(cmd *exec.Cmd) error {
	cmd.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags:  unix.CLONE_NEWUSER | unix.CLONE_NEWNET,
		UidMappings: []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: 1}},
		GidMappings: []syscall.SysProcIDMap{{HostID: os.Getegid(), Size: 1}},
	}
	if err := cmd.Start(); err != nil {
		return fmt.Errorf("%w: %w", ErrUnavailable, err)
	}
	return nil
}

// RaiseLoopback brings loopback up in a fresh namespace. It refuses one that is up already, such as the host's.
func RaiseLoopback(mtu int) error {
	loopback, err := net.InterfaceByName("lo")
	if err != nil {
		return err
	}
	if loopback.Flags&net.FlagUp != 0 {
		return errors.New("loopback is up already, so this namespace is not fresh")
	}
	if err := changeLoopback(unix.SIOCSIFMTU, func(r *unix.Ifreq) { r.SetUint32(uint32(mtu)) }); err != nil {
		return err
	}
	return changeLoopback(unix.SIOCSIFFLAGS, func(r *unix.Ifreq) { r.SetUint16(unix.IFF_UP) })
}

// WidenPorts lets dials use every unprivileged port, so that TIME_WAIT slows TCP less.
// Call it after RaiseLoopback. It has no effect where /proc/sys is read-only, as in containers.
func WidenPorts() {
	_ = os.WriteFile("/proc/sys/net/ipv4/ip_local_port_range", []byte("1024 65535"), 0)
}

func changeLoopback(request uint, set func(*unix.Ifreq)) error {
	ifreq, err := unix.NewIfreq("lo")
	if err != nil {
		return err
	}
	set(ifreq)
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	if err := errors.Join(unix.IoctlIfreq(fd, request, ifreq), unix.Close(fd)); err != nil {
		return fmt.Errorf("configuring loopback: %w", err)
	}
	return nil
}
