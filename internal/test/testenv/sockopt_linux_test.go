package testenv

import "testing"

// Under CI=true, a probe that is wrong about a real kernel fails here.
func TestLinuxHasEachSocketOption(t *testing.T) {
	for _, option := range []SocketOption{ArrivalTimes, BindToIndex, MemoryInfo, RouteMTU, Steering} {
		t.Run(option.name, func(t *testing.T) { NeedSocketOption(t, option) })
	}
}
