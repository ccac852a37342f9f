package peer

const (
	// segmentSize is the UDP payload of an IPv4 packet at MTU 1500.
	segmentSize = 1500 - 20 - 8

	// TrainSize is the most that one GSO send carries in full packets.
	// Bare UDP is fastest with writes that are multiples of it, and its reads need this much room.
	TrainSize = 65507 / segmentSize * segmentSize
)
