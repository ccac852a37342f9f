//go:build !linux

package kswitch

// Install fails on this system.
func (Netem) Install(Port) (Meter, error) { return nil, errNotLinux }

// CheckKernel fails on this system.
func (Netem) CheckKernel() error { return errNotLinux }
