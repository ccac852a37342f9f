package sim

import (
	"time"

	"github.com/qclimb/qclimb/internal/transport/containers/rangeset"
	"github.com/qclimb/qclimb/internal/transport/containers/ring"
	"github.com/qclimb/qclimb/internal/transport/wire"
)

const probeNumber = -1

// pFabricFlow is a sender, with a round trip's worth in flight. A flow has one path, and ports keep its
// packets in order. So an Ack settles all that was sent before, and silence alone shows no loss.
type pFabricFlow struct {
	*pFabric
	index       int
	packets     int64
	host        *pFabricHost
	waiting     bool // for the host's link
	path        *pFabricPath
	there, back route
	receiver    pFabricReceiver

	next, acked int64 // counts of packets
	serial      int   // of the next transmission
	inFlight    ring.Queue[sentPacket]
	toResend    ring.Queue[int64]

	timer    timer
	deadline time.Duration
	state    pFabricState
}

type pFabricState int

const (
	flowing   pFabricState = iota
	probeDue               // it has timed out, and its probe waits for the host's link
	probeSent              // it sends nothing until an Ack or another timeout
)

type sentPacket struct {
	serial int
	number int64
}

// rank is the bytes that remain. A flow that has outrun its estimate is taken to be half done.
func (f *pFabricFlow) rank() int64 {
	done := f.acked * tcpPayload
	if left := f.size(f.index) - done; left > 0 {
		return left
	}
	return done
}

func (f *pFabricFlow) maySend() bool {
	hasData := f.toResend.Len() > 0 || f.next < f.packets
	return f.state == probeDue || f.state == flowing && hasData && f.inFlight.Len() < f.window
}

func (f *pFabricFlow) sendOne() {
	if f.state == probeDue || f.inFlight.Len() == 0 {
		f.restartTimer()
	}
	p := f.newPacket(&f.there)
	p.flow, p.serial, p.rank = f.index, f.serial, f.rank()
	if f.state == probeDue {
		f.state, p.number, p.payload = probeSent, probeNumber, 1
	} else {
		p.number = f.takeNumber()
		p.payload = int(min(f.flows[f.index].Size-p.number*tcpPayload, tcpPayload))
		f.inFlight.Push(sentPacket{f.serial, p.number})
	}
	f.serial++
	f.counters.PacketsSent++
	f.host.launch(p)
}

func (f *pFabricFlow) takeNumber() int64 {
	if f.toResend.Len() > 0 {
		f.counters.Retransmissions++
		return f.toResend.Pop()
	}
	f.next++
	return f.next - 1
}

func (f *pFabricFlow) receive(ack *packet, _ bool) {
	for f.inFlight.Len() > 0 && f.inFlight.Front().serial <= ack.serial {
		// This stands in for SACK blocks: none of these packets can have arrived since the Ack left.
		if number := f.inFlight.Pop().number; f.receiver.has(number) {
			f.acked++
		} else {
			f.toResend.Push(number)
		}
	}
	f.state = flowing
	f.restartTimer()
	f.host.offer(f)
}

func (f *pFabricFlow) lost(*packet) {}

func (f *pFabricFlow) restartTimer() {
	f.deadline = f.now + f.timeout
	f.set(&f.timer, f.deadline)
}

func (f *pFabricFlow) tick() {
	switch {
	case f.inFlight.Len() == 0:
	case f.now < f.deadline:
		f.set(&f.timer, f.deadline)
	default:
		f.counters.Timeouts++
		f.state = probeDue
		f.host.offer(f)
	}
}

// pFabricReceiver answers every packet, at the best rank.
type pFabricReceiver struct {
	flow    *pFabricFlow
	arrived rangeset.Set
	count   int64
}

func (r *pFabricReceiver) has(number int64) bool {
	_, missing := r.arrived.FirstGap(wire.Range{Start: number, End: number + 1})
	return !missing
}

func (r *pFabricReceiver) receive(p *packet, _ bool) {
	f := r.flow
	switch {
	case p.number == probeNumber:
	case r.has(p.number):
		f.counters.SpuriousRetransmissions++
	default:
		r.arrived.Add(wire.Range{Start: p.number, End: p.number + 1})
		r.count++
		f.carried += int64(p.payload)
		if r.count == f.packets {
			f.path.busy = false
			f.finish(f.index)
		}
	}
	ack := f.newPacket(&f.back)
	ack.flow, ack.serial, ack.rank, ack.payload = f.index, p.serial, 0, 0
	f.counters.PacketsSent++
	f.hosts[f.flows[f.index].Dst].launch(ack)
}

func (r *pFabricReceiver) lost(p *packet) {
	if p.number != probeNumber {
		r.flow.counters.PacketsLost++
	}
}
