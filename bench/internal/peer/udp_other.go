//go:build !linux

package peer

// Only Linux has GSO and GRO, and UDP without them would be no yardstick.
func barePeers() []Entry { return nil }
