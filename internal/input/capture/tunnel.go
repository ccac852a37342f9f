package capture

import "github.com/gopacket/gopacket/layers"

const (
	portVXLAN, portLinuxVXLAN, portGeneve = 4789, 8472, 6081

	tunnelHeaderSize = 8 // VXLAN's, and Geneve's without options
	maxTunnels       = 4 // one inside another
)

// openUDP parses what a VXLAN (RFC 7348) or Geneve (RFC 8926) datagram holds, in its place. It leaves any other as it is.
func (p *Packet) openUDP(missing int) outcome {
	b, port := p.Payload, p.To.Port()
	switch {
	case port != portVXLAN && port != portLinuxVXLAN && port != portGeneve || p.Length < tunnelHeaderSize:
		return parsed
	case len(b) < tunnelHeaderSize:
		return p.openIP(nil, missing)
	case port != portGeneve && b[0]&0x08 != 0 && b[7] == 0: // it has a network's ID
		return p.openEthernet(b[tunnelHeaderSize:], missing)
	case port == portGeneve && b[0]>>6 == 0 && b[1]&0x3f == 0: // version 0, and no reserved bits
		return p.openGeneve(b, missing)
	}
	return parsed
}

func (p *Packet) openGeneve(b []byte, missing int) outcome {
	inner := b[min(tunnelHeaderSize+4*int(b[0]&0x3f), len(b)):]
	switch layers.EthernetType(be.Uint16(b[2:])) {
	case layers.EthernetTypeTransparentEthernetBridging:
		return p.openEthernet(inner, missing)
	case layers.EthernetTypeIPv4, layers.EthernetTypeIPv6:
		return p.openIP(inner, missing)
	default:
		return notIP
	}
}

func (p *Packet) openEthernet(frame []byte, missing int) outcome {
	ip, result := stripLink(layers.LinkTypeEthernet, frame)
	if result != parsed {
		return result
	}
	return p.openIP(ip, missing)
}

// openIP parses a tunnel's inner packet. If the capture also has it outside the tunnel, offsets make it count once.
func (p *Packet) openIP(ip []byte, missing int) outcome {
	if p.tunnels == maxTunnels {
		return otherTunnel
	}
	p.tunnels++
	result := p.parseIP(ip, missing)
	if result == snapped {
		return snappedInTunnel
	}
	return result
}
