package wire

// These say how a listener's kernel shares packets out among its sockets. One that can open a connection goes to the
// first, so that dials are accepted in their order. The rest go by a byte of their ID.
const (
	// KindAt, FlagsAt and SteerAt are offsets in a packet.
	KindAt, FlagsAt, SteerAt = 1, 2, 10
	// A Probe's first option is at ProbeOptionAt, and a Data packet's at DataOptionAt, if they are not sealed. An Opening comes first.
	ProbeOptionAt, DataOptionAt = HeaderSize + 4 + 1, DataHeaderSize + 1

	OpeningOption, FramedKind = optionOpening, framedData
)

// Steer returns that byte of an ID.
func Steer(id uint64) uint8 { return uint8(id >> 8) }
