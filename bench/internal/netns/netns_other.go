//go:build !linux

package netns

import (
	"fmt"
	"os/exec"
)

var errNotLinux = fmt.Errorf("%w: only Linux has them", ErrUnavailable)

// Start fails on this system.
func Start(*exec.Cmd) error { return errNotLinux }

// RaiseLoopback fails on this system.
func RaiseLoopback(int) error { return errNotLinux }

// WidenPorts does nothing on this system.
func WidenPorts() {}
