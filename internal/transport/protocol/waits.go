package protocol

import (
	"time"

	"github.com/qclimb/qclimb/internal/transport/protocol/host"
	"github.com/qclimb/qclimb/internal/transport/protocol/stream"
)

// wait ends each round of sending. The cause that stopped it is taken to hold until the next.
func (c *Conn) wait(now time.Duration, cause stream.Cause) {
	socketHolds := c.lanes.AnyHeld()
	if !c.state.delivering() { // the round itself may have given up a scheduled flow
		cause, socketHolds = stream.Flowing, false
	}
	if c.mux != nil {
		c.mux.Wait(now, cause, socketHolds)
		return
	}
	if cause == stream.Flowing && socketHolds && c.stream.Send.InFlight() {
		cause = stream.Socket
	}
	c.stream.Counts.Wait(now, cause)
}

// obstacle returns what holds a run that has been given no room.
func (c *Conn) obstacle(r *run) stream.Cause {
	switch {
	case c.lanes.Held(r.lane):
		return stream.Socket
	case r.refusedBy != stream.Flowing:
		return r.refusedBy
	}
	return stream.Window
}

// hostsObstacle returns which host has refused a run. A flow claims of this one only what
// its credit and window could use, so a turn that ends there is no fault of other flows.
func (c *Conn) hostsObstacle(r *run) stream.Cause {
	switch {
	case c.bulk.share.Waiting:
		return stream.Turn
	case c.credit.limit-r.Start < host.Quantum:
		return stream.Credit
	}
	return stream.Window
}

// outOfTurn returns the cause for a run that has room, and yet ends the round: none, if the batch is merely full.
func outOfTurn(r *run, worst int) stream.Cause {
	if r.rank > worst {
		return stream.Socket
	}
	return stream.Flowing
}

// Waited returns how long the stream has had bytes that could not leave, by cause.
func (s Stream) Waited(now time.Duration) stream.Waited { return s.own.Counts.Waited(now) }

// Waiting returns the present cause.
func (s Stream) Waiting() stream.Cause { return s.own.Counts.Waiting() }
