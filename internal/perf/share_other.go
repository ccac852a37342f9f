//go:build !linux

package perf

import (
	"context"
	"errors"
	"net/netip"
	"syscall"

	"github.com/qclimb/qclimb/internal/udpio"
)

func sharePort(context.Context, syscall.RawConn, netip.AddrPort) (*udpio.Socket, error) {
	return nil, errors.New("that needs Linux")
}
