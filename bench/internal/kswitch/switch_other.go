//go:build !linux

package kswitch

import "fmt"

var errNotLinux = fmt.Errorf("%w: it needs Linux", ErrUnavailable)

// Switch cannot be made on this system.
type Switch struct{}

// Namespace cannot be made on this system.
type Namespace struct{}

// New fails on this system.
func New(Config) (*Switch, error) { return nil, errNotLinux }

// Host returns a namespace that cannot be entered.
func (*Switch) Host(int) Namespace { return Namespace{} }

// Counters fails on this system.
func (*Switch) Counters(int) (Counters, error) { return Counters{}, errNotLinux }

// Close fails on this system.
func (*Switch) Close() error { return errNotLinux }

// Do fails on this system.
func (Namespace) Do(func() error) error { return errNotLinux }

// Sysctl fails on this system.
func (Namespace) Sysctl(_, _ string) error { return errNotLinux }

// Install fails on this system.
func (HTB) Install(Port) (Meter, error) { return nil, errNotLinux }
