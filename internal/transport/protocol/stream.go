package protocol

import (
	"math"
	"time"

	"github.com/qclimb/qclimb/internal/transport/flow"
	"github.com/qclimb/qclimb/internal/transport/pdq"
	"github.com/qclimb/qclimb/internal/transport/protocol/host"
	"github.com/qclimb/qclimb/internal/transport/protocol/mux"
	"github.com/qclimb/qclimb/internal/transport/protocol/stream"
	"github.com/qclimb/qclimb/internal/transport/wire"
)

// Stream is a connection's face towards its application, or one of a multiplexed connection's. None of its calls blocks.
type Stream struct {
	c     *Conn
	own   *stream.Stream
	muxed *mux.Stream // nil if it has the connection to itself
}

// Stream returns the one stream of a connection that is not multiplexed.
func (c *Conn) Stream() Stream { return Stream{c: c, own: &c.stream} }

// StreamEvents hold for as long as they are true.
type StreamEvents struct {
	Readable   bool // Read has bytes or an error to give
	Writable   bool // Write has room worth waking for, or an error to give
	Backlogged bool // bytes are waiting to be sent
}

// Events returns the stream's state.
func (s Stream) Events() StreamEvents {
	at := s.own.Send.Offsets()
	return StreamEvents{Readable: s.own.Recv.Ready(), Writable: s.Writable(), Backlogged: at.Sent < at.Written}
}

// Readable is that one of its Events.
func (s Stream) Readable() bool { return s.own.Recv.Ready() }

// Ended reports whether the stream is over.
func (s Stream) Ended() bool {
	if s.muxed != nil {
		return s.muxed.Ended()
	}
	return s.c.state == ended
}

func (s Stream) account() {
	if s.muxed != nil {
		s.c.mux.Account(s.muxed)
	} else {
		s.c.account()
	}
}

// refresh follows a change to what the stream has to send.
func (s Stream) refresh() {
	if s.muxed != nil {
		s.c.mux.Refresh(s.muxed)
	}
}

// Read moves received bytes into p. It returns 0 and nil when the caller must wait.
// All that arrived is readable however the connection ended, and only a whole stream ends in io.EOF.
func (s Stream) Read(p []byte) (int, error) {
	if n := s.consume(s.own.Recv.Take(p)); n > 0 {
		return n, nil
	}
	err := s.own.Recv.Err()
	s.own.Expectation.SetReading(err == nil)
	if s.muxed != nil {
		s.c.mux.Await(s.muxed)
	}
	return 0, err
}

// Introduce has the peer told of a stream that has only been opened, since it may be the first to speak.
// If it reports true, Transmit must follow.
func (s Stream) Introduce() bool { return s.muxed != nil && s.c.mux.Flush() }

// AskAt returns the one deadline that a Read may have brought forward.
func (s Stream) AskAt() time.Duration {
	if s.c.state != open || s.c.asking() {
		return Never
	}
	return s.c.askAt()
}

// Peek is Read, but leaves the bytes to be read again.
func (s Stream) Peek(p []byte) (int, error) { return s.own.Recv.Peek(p), s.own.Recv.Err() }

// SetSendBuffer bounds the bytes that are held unacknowledged.
func (s Stream) SetSendBuffer(bytes int) { s.own.SendBuffer.Fix(bytes) }

// SetReceiveBuffer bounds those that are held unread.
func (s Stream) SetReceiveBuffer(bytes int) {
	s.own.ReceiveBuffer.Fix(bytes)
	s.account()
	if s.muxed != nil {
		s.c.mux.Limit(s.muxed)
	} else {
		s.c.acker.Hurry()
	}
}

// SetLevels bounds the level of the bytes that are yet to be sent, and the rank of flows in both directions.
func (s Stream) SetLevels(best, worst int) {
	s.own.Flows.SetLevels(best, worst)
	s.refresh()
}

// Lend lets a reader that must wait have bytes stored straight into p. If it reports true, the reader must call Reclaim.
func (s Stream) Lend(p []byte) bool { return s.own.Recv.Lend(p) }

// Reclaim ends a loan, and returns how many bytes have been read into it. It may bring the connection's deadline forward to ackAt.
func (s Stream) Reclaim(now time.Duration) (n int, ackAt time.Duration) {
	n = s.consume(s.own.Recv.Reclaim())
	if n == 0 || s.muxed != nil {
		return n, Never
	}
	s.c.acker.Restart(now)
	return n, s.c.acker.Deadline()
}

func (s Stream) consume(n int) int {
	if n == 0 {
		return 0
	}
	s.own.Flows.Read(n)
	s.own.Expectation.SetReading(false)
	s.own.Recv.Consume(n)
	s.account()
	switch {
	case s.muxed != nil:
		s.c.mux.OnRoom(s.muxed)
	case s.own.Recv.UpdateDue():
		s.c.acker.Hurry()
	}
	return n
}

// UpdateDue reports whether reading has opened the window by so much that Transmit should tell the peer.
func (s Stream) UpdateDue() bool {
	if s.muxed != nil {
		return s.muxed.Limiting()
	}
	return s.c.acker.Due()
}

// SetEstimator has the sizes of the stream's flows predicted. Call it before the first write.
func (s Stream) SetEstimator(e flow.Estimator) { s.own.Flows.SetEstimator(e) }

// SetLabel names the kind of the flows that begin from now on.
func (s Stream) SetLabel(label string) { s.own.Flows.SetLabel(label) }

// NoteRequest counts bytes that came by another stream as read, for the hints of the next flow.
func (s Stream) NoteRequest(size int64) { s.own.Flows.Read(int(min(size, math.MaxInt))) }

// scheduled returns the stream's flows with deadlines, or nil.
func (s Stream) scheduled() *pdq.Flows {
	switch {
	case s.muxed != nil:
		return s.muxed.Scheduled()
	case s.c.schedule != nil:
		return &s.c.schedule.own
	}
	return nil
}

// Declare makes the next write begin a flow of so many bytes: exactly, or at least. One that is under way stays in its own.
func (s Stream) Declare(bytes int64, exact bool) {
	if flows := s.scheduled(); flows != nil {
		flows.Close(s.own.Flows.Announced())
	}
	s.own.Flows.Declare(bytes, exact)
}

// Schedule makes the next write begin a flow that PDQ schedules. A size of 0 is unknown, and the deadline may be Never.
func (s Stream) Schedule(size int64, deadline time.Duration) error {
	if err := s.own.Send.Err(); err != nil {
		return err
	}
	flows, err := &s.c.useSchedule().own, error(nil)
	if s.muxed != nil {
		flows, err = s.c.mux.Schedule(s.muxed)
	}
	if err == nil {
		err = flows.Add(s.Written(), size, deadline)
	}
	if err != nil {
		return err
	}
	s.own.Flows.Declare(size, true)
	return nil
}

// Shorten ends the latest scheduled flow after at most so many more bytes have been written.
func (s Stream) Shorten(bytes int64) {
	if flows := s.scheduled(); flows != nil {
		flows.EndBy(s.Written() + bytes)
	}
}

// Running reports whether a scheduled flow of the connection's has a rate.
func (s Stream) Running() bool { return s.c.schedule != nil && s.c.schedule.Running() }

// Announce says that the next n bytes are on their way, though they may come in several writes.
// The caller either writes them all, or calls Retract.
func (s Stream) Announce(now time.Duration, n int64) {
	own, at := s.own, s.own.Send.Offsets()
	if more := n - (own.Flows.Announced() - at.Written); more > 0 && own.Send.Err() == nil {
		own.Flows.SetRules(s.c.Rules())
		echoesBulk := 2*own.Recv.Level() > s.c.lanes.Lowest() && 2*more >= host.Quantum // and is no mere update of a window
		own.Flows.Announce(now, min(more, wire.MaxOffset>>8), echoesBulk || at.Written-at.Acked > host.InitialWindow)
	}
}

// Retract says that announced bytes which have not been written never will be.
func (s Stream) Retract() {
	s.own.Flows.Retract(s.Written())
	if flows := s.scheduled(); flows != nil {
		flows.Retract(s.Written())
	}
	s.refresh()
}

// Write announces all of p, and buffers as much as fits and one Transmit can send: whole trains, or
// all that is left. To send each piece while it is in the cache is quicker than to buffer it all first.
func (s Stream) Write(now time.Duration, p []byte) (int, error) {
	s.account()
	s.Announce(now, int64(len(p)))
	datagram, payload := s.c.mtu.Datagram(), s.c.mtu.Payload()
	if s.c.mux != nil {
		payload -= wire.BytesOverhead
	}
	if len(p) > batchBytes/datagram*payload {
		p = p[:2*min(maxTrainBytes/datagram, maxTrainPackets)*payload]
	}
	n, err := s.own.Send.Write(p, s.own.SendSize(s.c.congestion.Window()))
	s.refresh()
	return n, err
}

// Estimate does the work of a new flow that can wait until its first bytes have been sent.
func (s Stream) Estimate() { s.own.Flows.Estimate() }

// Writable reports whether a blocked writer should try again. It waits for room worth waking for.
func (s Stream) Writable() bool {
	buffer := s.own.SendSize(s.c.congestion.Window())
	return s.own.Send.Room(buffer) >= min(buffer/4, 256<<10) || s.own.Send.Err() != nil
}

// CloseWrite ends the outgoing stream after what has been written.
func (s Stream) CloseWrite() {
	if wasOpen := s.own.CloseWrite(); wasOpen {
		s.Shorten(0)
		s.refresh()
	}
}

// Close ends both directions. The stream ends once the peer has all that was written.
func (s Stream) Close(now time.Duration) {
	switch {
	case s.own.Recv.Closed():
	case s.muxed == nil:
		s.c.close(now)
	default:
		s.CloseWrite()
		s.own.Recv.Close()
		s.c.mux.Advance(now)
		s.c.mux.Close(s.muxed)
		s.c.acker.Owe(now)                                    // so that the peer learns what arrived no later than that we have closed
		if at := s.own.Send.Offsets(); at.Sent > at.Written { // otherwise its Fin will ask
			s.Flush()
		}
	}
}

// Abort ends the stream at once, and tells the peer.
func (s Stream) Abort(cause error) {
	if s.muxed != nil {
		s.c.mux.Abort(s.muxed, cause)
	} else {
		s.c.Abort(cause)
	}
}

// Outcome may be called at any time.
func (s Stream) Outcome() Outcome {
	if s.muxed == nil {
		return s.c.Outcome()
	}
	o := s.c.outcomeOf(s.own, s.muxed.DeliveredAt())
	o.Err, o.Orderly, o.ProgressAt = s.muxed.Err(), s.own.Recv.Closed() && s.muxed.Err() == nil, s.c.mux.ProgressAt(s.muxed)
	return o
}

// Flush asks the peer not to delay its Ack of what has been sent.
func (s Stream) Flush() {
	if at := s.own.Send.Offsets(); at.Acked < at.Written && s.own.Send.Stopped() == nil {
		s.c.lanes.ProbeWaiting()
	}
}

// Written returns how many bytes the application has written.
func (s Stream) Written() int64 { return s.own.Send.Offsets().Written }

// Delivered reports whether the first n bytes are acknowledged, or the error that means they never will be.
func (s Stream) Delivered(n int64) (bool, error) { return s.own.Send.Delivered(n) }
