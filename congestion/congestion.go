// Package congestion decides how much a connection may have in flight.
// [NewDCTCP] is the default; implement [Controller] for anything else.
package congestion

import "time"

// Controller holds one connection's congestion window. Its methods are called one at a
// time, on the path of every packet, so they must be quick and must not call the connection.
//
// Times are monotonic, from an arbitrary origin. Counts are payload bytes.
type Controller interface {
	// Window returns how many bytes may be in flight. One packet always may.
	Window() int
	// OnAck reports bytes that have left the network by arriving.
	OnAck(Ack)
	// OnLoss reports bytes that were lost, perhaps many times in a round trip.
	OnLoss(Loss)
	// OnIdle says that sending resumes, after nothing has been in flight for so long.
	OnIdle(time.Duration)
	// Undo says that the losses of the latest round trip were not losses after all.
	Undo()
}

// Ack describes one acknowledgement.
type Ack struct {
	Now        time.Duration
	SentAt     time.Duration // when the newest of the acknowledged packets was sent
	RTT        time.Duration // that packet's round trip, which includes the wait in its queue
	Bytes      int           // newly acknowledged
	Marked     int           // of those, how many met a congested queue, by their ECN marks
	PacketSize int           // the payload of a full packet on this path
	Limited    bool          // whether the window, and not the application, held the sender back
}

// Loss describes packets found to be lost.
type Loss struct {
	Now        time.Duration
	SentAt     time.Duration // when the newest of them was sent
	PacketSize int           // the payload of a full packet on this path
	Timeout    bool          // found by silence, and not by a gap
}
