//go:build !linux

package udpio

import (
	"context"
	"errors"
	"net/netip"
)

type (
	routeCache struct{}
	lease      struct{}
)

// Spare needs Linux.
func (*Socket) Spare(netip.Addr) (*Socket, error) { return nil, errors.ErrUnsupported }

// RouteMTU is unknown on this system.
func (*Socket) RouteMTU(Path) int { return 0 }

func (*Socket) lookUpMTU(Path) int                                        { return 0 }
func (*Socket) adaptToKernel(uintptr)                                     {}
func (s *Socket) sendMarkingSocket(trains []Outgoing) ([]Outgoing, error) { return s.send(trains) }
func shareNoPort(uintptr)                                                 {}

func dialAnyPort(ctx context.Context, remote netip.AddrPort, o Options) (*Socket, error) {
	return dialFrom(ctx, netip.AddrPort{}, remote, o)
}

// Ranks reports whether a train's Rank has an effect, which needs Linux.
func Ranks() bool { return false }
