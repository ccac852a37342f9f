//go:build !linux

package udpio

// Drops is 0, since only Linux counts them for each socket.
func (*Socket) Drops() uint32 { return 0 }
