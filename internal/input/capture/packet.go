package capture

import (
	"encoding/binary"
	"net/netip"
	"time"

	"github.com/gopacket/gopacket/layers"
)

var be = binary.BigEndian

// Packet is a TCP segment or a UDP datagram. With offloads it may be many, joined. Of a tunnel's, it is the innermost.
//
// It is parsed here because gopacket's layers refuse headers that a snap length has cut,
// and shorten lengths to what was captured.
type Packet struct {
	Number   int // among all the file's packets, from 1
	Time     time.Time
	From, To netip.AddrPort
	TOS      uint8  // DSCP and ECN
	TCP      []byte // the header, from 16 bytes to all of it; nil for UDP
	Payload  []byte // as much as was captured
	Length   int    // of the payload as it was sent

	tunnels int // that it was found in
}

const (
	ipv4Size, ipv6Size = 20, 40
	udpSize, tcpSize   = 8, 20
	tcpNeeded          = 16 // up to the window
)

// parseIP parses b, the captured part of an IP packet whose frame had so many more bytes missing.
func (p *Packet) parseIP(b []byte, missing int) outcome {
	switch {
	case len(b) == 0 && p.tunnels > 0:
	case len(b) == 0 || missing < 0:
		return malformed
	case b[0]>>4 == 4 && len(b) >= ipv4Size:
		return p.parseIPv4(b, missing)
	case b[0]>>4 == 6 && len(b) >= ipv6Size:
		return p.parseIPv6(b, missing)
	}
	return tooShort(missing)
}

func tooShort(missing int) outcome {
	if missing > 0 {
		return snapped
	}
	return malformed
}

func (p *Packet) parseIPv4(b []byte, missing int) outcome {
	header, total := int(b[0]&0xf)*4, int(be.Uint16(b[2:]))
	if total == 0 { // left for the network card to fill, or over 64 KiB
		total = len(b) + missing
	}
	if be.Uint16(b[6:])&0x1fff != 0 {
		return laterFragment
	}
	if header < ipv4Size {
		return malformed
	}
	p.TOS = b[1]
	from, to := netip.AddrFrom4([4]byte(b[12:])), netip.AddrFrom4([4]byte(b[16:]))
	return p.parseTransport(layers.IPProtocol(b[9]), from, to, b[min(header, len(b)):], total-header, missing)
}

func (p *Packet) parseIPv6(b []byte, missing int) outcome {
	header, total := ipv6Size, ipv6Size+int(be.Uint16(b[4:]))
	if total == ipv6Size {
		total = len(b) + missing
	}
	p.TOS = uint8(be.Uint16(b) >> 4)
	from, to := netip.AddrFrom16([16]byte(b[8:])), netip.AddrFrom16([16]byte(b[24:]))
	for next := layers.IPProtocol(b[6]); ; {
		rest := b[min(header, len(b)):]
		switch next {
		case layers.IPProtocolIPv6HopByHop, layers.IPProtocolIPv6Routing, layers.IPProtocolIPv6Destination:
			if len(rest) < 2 {
				return malformed
			}
			header += 8 + 8*int(rest[1])
		case layers.IPProtocolIPv6Fragment:
			if len(rest) < 4 {
				return malformed
			}
			if be.Uint16(rest[2:])>>3 != 0 {
				return laterFragment
			}
			header += 8
		default:
			return p.parseTransport(next, from, to, rest, total-header, missing)
		}
		next = layers.IPProtocol(rest[0])
	}
}

func (p *Packet) parseTransport(protocol layers.IPProtocol, from, to netip.Addr, b []byte, length, missing int) outcome {
	header, needed := udpSize, udpSize
	switch protocol {
	case layers.IPProtocolUDP:
	case layers.IPProtocolTCP:
		header, needed = tcpSize, tcpNeeded
	case layers.IPProtocolIPv4, layers.IPProtocolIPv6:
		return p.openIP(b, missing)
	case layers.IPProtocolGRE, layers.IPProtocolESP, layers.IPProtocolAH, layers.IPProtocolEtherIP, layers.IPProtocolMPLSInIP:
		return otherTunnel
	default:
		return otherProtocol
	}
	if length < header || length > maxFrameBytes {
		return malformed
	}
	b = b[:min(length, len(b))]
	if len(b) < needed { // without Ethernet's padding
		return tooShort(missing)
	}
	if protocol == layers.IPProtocolTCP {
		header = int(b[12]>>4) * 4
		if header < tcpSize || header > length {
			return malformed
		}
		p.TCP = b[:min(header, len(b))]
	}
	p.From, p.To = netip.AddrPortFrom(from, be.Uint16(b)), netip.AddrPortFrom(to, be.Uint16(b[2:]))
	p.Payload, p.Length = b[min(header, len(b)):], length-header
	if protocol == layers.IPProtocolUDP {
		return p.openUDP(missing)
	}
	return parsed
}
