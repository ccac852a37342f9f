package neighbour

import (
	"context"

	"golang.org/x/sys/unix"

	"github.com/qclimb/qclimb/internal/transport/udpio"
	"github.com/qclimb/qclimb/internal/transport/wire"
)

// Spread gives a listener that has its port to itself up to so many sockets in all, and returns the new ones.
func Spread(ctx context.Context, s *udpio.Socket, sockets int, o udpio.Options) []*udpio.Socket {
	return s.Siblings(ctx, sockets-1, o, steering)
}

// steering is the rule that package wire gives. A load past the datagram's end chooses the first socket.
func steering(sockets int) []unix.SockFilter {
	const load, equals, has = unix.BPF_LD | unix.BPF_B | unix.BPF_ABS, unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K, unix.BPF_JMP | unix.BPF_JSET | unix.BPF_K
	const data, probe, option, byID = 8, 10, 11, 13 // places in the program
	program := []unix.SockFilter{
		{Code: load, K: 0},
		{Code: equals, K: wire.Version, Jf: byID},
		{Code: load, K: wire.FlagsAt},
		{Code: has, K: uint32(wire.HasOptions), Jf: byID},
		{Code: load, K: wire.KindAt},
		{Code: equals, K: uint32(wire.Probe), Jt: probe},
		{Code: equals, K: uint32(wire.Data), Jt: data},
		{Code: equals, K: uint32(wire.FramedKind), Jf: byID},
		data: {Code: load, K: wire.DataOptionAt},
		{Code: equals, Jt: option, Jf: option},
		probe:  {Code: load, K: wire.ProbeOptionAt},
		option: {Code: equals, K: wire.OpeningOption, Jf: byID},
		{Code: unix.BPF_RET | unix.BPF_K, K: 0},
		byID: {Code: load, K: wire.SteerAt},
		{Code: unix.BPF_ALU | unix.BPF_MOD | unix.BPF_K, K: uint32(sockets)},
		{Code: unix.BPF_RET | unix.BPF_A},
	}
	for i := range program { // a jump counts from the next instruction
		for _, to := range [...]*uint8{&program[i].Jt, &program[i].Jf} {
			if *to != 0 {
				*to -= uint8(i + 1)
			}
		}
	}
	return program
}
