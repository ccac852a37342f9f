package capture

import "github.com/gopacket/gopacket/layers"

// Raw IP's numbers from before they were made portable.
const linkRawLinux, linkRawOpenBSD layers.LinkType = 12, 14

// stripLink returns the IP packet in a frame, which is empty if the frame ends too soon.
func stripLink(link layers.LinkType, frame []byte) (ip []byte, result outcome) {
	switch link {
	case layers.LinkTypeEthernet:
		return afterEtherType(frame, 12, 14)
	case layers.LinkTypeLinuxSLL:
		return afterEtherType(frame, 14, 16)
	case layers.LinkTypeLinuxSLL2:
		return afterEtherType(frame, 0, 20)
	case layers.LinkTypeNull, layers.LinkTypeLoop:
		// The family's number and byte order differ between systems; IP's version does not.
		return frame[min(4, len(frame)):], parsed
	case layers.LinkTypeRaw, layers.LinkTypeIPv4, layers.LinkTypeIPv6, linkRawLinux, linkRawOpenBSD:
		return frame, parsed
	default:
		return nil, otherLink
	}
}

func afterEtherType(frame []byte, typeAt, headerSize int) (ip []byte, result outcome) {
	for len(frame) >= headerSize {
		switch layers.EthernetType(be.Uint16(frame[typeAt:])) {
		case layers.EthernetTypeIPv4, layers.EthernetTypeIPv6:
			return frame[headerSize:], parsed
		case layers.EthernetTypeDot1Q, layers.EthernetTypeQinQ:
			typeAt, headerSize = headerSize+2, headerSize+4
		case layers.EthernetTypeMPLSUnicast, layers.EthernetTypePPPoESession:
			return nil, otherTunnel
		default:
			return nil, notIP
		}
	}
	return nil, parsed
}
