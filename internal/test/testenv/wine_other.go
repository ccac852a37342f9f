//go:build !windows

package testenv

import "testing"

// NeedRefusals does nothing: a connected UDP socket hears "port unreachable" on these systems.
func NeedRefusals(testing.TB) {}

// NeedResets does nothing: a TCP connection that is closed with no linger resets its peer on these systems.
func NeedResets(testing.TB) {}
