//go:build !linux

package neighbour

import (
	"context"
	"errors"
	"fmt"
	"syscall"

	"github.com/qclimb/qclimb/internal/transport/udpio"
)

// ReusePort fails, since listeners that shared a port here would reset each other's connections.
func ReusePort(syscall.RawConn) error {
	return fmt.Errorf("ReusePort needs Linux: %w", errors.ErrUnsupported)
}

// Listen is [udpio.Listen]. A closed listener keeps its port on this system.
func Listen(ctx context.Context, network, address string, o udpio.Options) (s *udpio.Socket, succeeded bool, err error) {
	s, err = udpio.Listen(ctx, network, address, o)
	return s, false, err
}

// Spread opens nothing, since a listener has one socket on this system.
func Spread(context.Context, *udpio.Socket, int, udpio.Options) []*udpio.Socket { return nil }
