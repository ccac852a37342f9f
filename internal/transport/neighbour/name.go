// Package neighbour lets the listeners on one UDP port pass each other packets, in one process or several.
//
// The kernel knows nothing of our connections. It gives a port's packets to its newest socket, or deals them
// anew whenever a socket joins or leaves an SO_REUSEPORT group. So each listener holds a slot, which is the
// last byte of the IDs that it grants, and forwards any packet with another's slot. A slot is a name in Linux's abstract
// Unix namespace: it needs no privilege and no file, belongs to the network namespace as the port does, and dies with its process.
//
// Anyone on the host can send to such a name. That lets them forge a source address, but not see the answers.
// docs/protocol.md specifies the names and the records, since the two ends may be different releases.
package neighbour

import (
	"fmt"
	"net/netip"

	"github.com/qclimb/qclimb/internal/transport/protocol/host"
)

// scope is how many addresses a socket is bound to. Each has slots of its own, so an ID and its packet's destination name one listener.
type scope uint8

const (
	oneAddress scope = iota
	oneFamily
	bothFamilies

	slotsPerScope = host.NoSlot / 3
)

// place is a slot, as a packet to some address sees it.
type place struct {
	address netip.Addr // zero for both families
	slot    uint8
}

func placeOf(slot uint8, destination netip.Addr) place {
	switch s := scope(slot / slotsPerScope); {
	case s == oneAddress:
		return place{destination.WithZone(""), slot}
	case s == oneFamily && destination.Is4():
		return place{netip.IPv4Unspecified(), slot}
	case s == oneFamily:
		return place{netip.IPv6Unspecified(), slot}
	}
	return place{slot: slot}
}

// inbox names the socket that takes the holder's packets.
func (p place) inbox(port uint16) string {
	address := "*"
	if p.address.IsValid() {
		address = p.address.String()
	}
	return fmt.Sprintf("@qclimb/%d/%s/%d", port, address, p.slot)
}

// door names a socket that exists while the holder takes new dials. Those of one device, such as a VRF, are not for another's.
func (p place) door(port uint16, device int) string {
	return fmt.Sprintf("%s/open/%d", p.inbox(port), device)
}

// soleName names a socket that exists while a listener with several sockets shares its port with no other.
func soleName(port uint16, address netip.Addr, device int) string {
	return fmt.Sprintf("@qclimb/%d/%s/sole/%d", port, address, device)
}
