//go:build !linux

package testenv

import "testing"

// A SocketOption is one that only Linux has.
type SocketOption struct{ name string }

// Steering is the one option that tests for all systems may need.
var Steering = SocketOption{"SO_ATTACH_REUSEPORT_CBPF"}

// NeedSocketOption skips the test.
func NeedSocketOption(t testing.TB, option SocketOption) {
	t.Helper()
	t.Skip("needs Linux's " + option.name)
}
