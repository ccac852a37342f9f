package doctor

import (
	"context"
	"net"
	"net/netip"
	"os"
	"runtime"
	"slices"

	"github.com/qclimb/qclimb/internal/transport/udpio"
)

// What a listener asks of the kernel.
const wantedReceiveBuffer, wantedSendBuffer = 4 << 20, 256 << 10

// host holds the facts that checkHost judges.
type host struct {
	system         string
	release        string // of the kernel, on Linux
	forcedPortable bool
	socket         udpio.Features
	proved         proof
	socketErr      error
	devices        []device
}

type device struct {
	name        string
	veth        bool
	offloads    map[string]offload // by the kernel's name
	offloadsErr error
	qdiscs      []qdisc
	qdiscsErr   error
	ranked      bool // the kernel lets qclimb choose each packet's band
}

type offload struct{ on, changeable bool }

type qdisc struct {
	kind   string
	banded bool // it ranks packets by their TOS bits, as pfifo_fast does
}

// inspectHost looks at the interface that has the source address, or at all in use if that is zero.
func inspectHost(ctx context.Context, source netip.Addr) host {
	h := host{system: runtime.GOOS, release: kernelRelease(), forcedPortable: os.Getenv("QCLIMB_PORTABLE") == "1"}
	h.socket, h.proved, h.socketErr = inspectSocket(ctx)
	for _, i := range interfacesOf(source) {
		if d, ok := inspectDevice(i); ok {
			d.ranked = udpio.Ranks() && !h.forcedPortable
			h.devices = append(h.devices, d)
		}
	}
	return h
}

func interfacesOf(source netip.Addr) []net.Interface {
	all, _ := net.Interfaces() // with none, only the socket is checked
	return slices.DeleteFunc(all, func(i net.Interface) bool {
		addresses, _ := i.Addrs()
		return i.Flags&net.FlagUp == 0 || !slices.ContainsFunc(addresses, func(a net.Addr) bool {
			prefix, ok := a.(*net.IPNet)
			return ok && (prefix.IP.Equal(source.AsSlice()) || !source.IsValid() && prefix.IP.IsGlobalUnicast())
		})
	})
}
