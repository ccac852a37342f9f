//go:build !linux

package conn

import (
	"github.com/qclimb/qclimb/internal/transport/endpoint"
)

// Only on Linux do the listeners on a port know of each other.
func joinNeighbours(*sockets, bool) (endpoint.Neighbours, error) { return nil, nil }
