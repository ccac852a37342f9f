package tunnel

import (
	"net"
	"net/netip"
)

// A route is a client's address, and the one that it dialled. Neither has a zone, or is IPv4 in IPv6's form.
type route struct{ client, server netip.AddrPort }

func newRoute(client, server net.Addr) route { return route{plain(client), plain(server)} }

// plain returns the zero value for a missing address, as of a peer that has already reset.
func plain(address net.Addr) netip.AddrPort {
	ip, ok := address.(interface{ AddrPort() netip.AddrPort })
	if !ok {
		return netip.AddrPort{}
	}
	a := ip.AddrPort()
	return netip.AddrPortFrom(a.Addr().Unmap().WithZone(""), a.Port())
}
