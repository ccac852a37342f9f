package wire

// These offsets and values say how a listener's kernel shares packets out among its sockets. One that can open a connection goes to the
// first, so that dials are accepted in their order. The rest go by a byte of their ID.
const (
	KindAt  = 1
	FlagsAt = 2
	SteerAt = 10

	// ProbeOptionAt and DataOptionAt are where such a packet's first option is, unless it is sealed. An Opening comes first.
	ProbeOptionAt = HeaderSize + 4 + 1
	DataOptionAt  = DataHeaderSize + 1

	OpeningOption = optionOpening
	FramedKind    = framedData
)

// Steer returns that byte of an ID.
func Steer(id uint64) uint8 { return uint8(id >> 8) }
