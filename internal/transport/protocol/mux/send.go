package mux

import (
	"time"

	"github.com/qclimb/qclimb/internal/transport/protocol/host"
	"github.com/qclimb/qclimb/internal/transport/protocol/stream"
	"github.com/qclimb/qclimb/internal/transport/wire"
)

// say queues a frame without bytes, to go at once.
func (m *Mux) say(e entry) {
	if !m.over {
		m.control.Push(e)
		m.Flush()
	}
}

// Flush has the frames that are waiting for company go without it, and reports whether there were any.
func (m *Mux) Flush() bool {
	waiting := m.control.Len() > 0 && m.controlAt != 0
	if waiting {
		m.controlAt = 0
	}
	return waiting
}

// ControlDue reports whether frames without bytes must go now. No stream's bytes may pass them, since one may open that stream.
func (m *Mux) ControlDue() bool {
	return m.control.Len() > 0 && (m.now >= m.controlAt || m.Best() != nil || m.schedule.governed != nil)
}

// ControlRoom returns how much more of them may be on its way. They have a window of their own, since they may be what frees the others.
func (m *Mux) ControlRoom() int { return host.InitialWindow - m.ledger.control }

// TakeControl gives offsets to as many of those as fit in some space, and returns how much they take of it.
func (m *Mux) TakeControl(space int, lane uint8) (size int) {
	for ; m.control.Len() > 0 && size+wire.FrameSize <= space; size += wire.FrameSize {
		e := m.control.Pop()
		switch e.kind {
		case wire.FrameLimit:
			e.value, e.stream = e.stream.takeLimit(), nil
		case wire.FrameAllow:
			e.id = m.takeAllow(e.id.Space())
		default:
		}
		m.ledger.add(e, 1, Class{Lane: lane, control: true})
	}
	if m.control.Len() == 0 {
		m.controlAt = host.Never
	}
	return size
}

// Sendable returns the offsets that a stream could send next, and whether it has sent them before.
// The stream's end may be the last of them.
func (s *Stream) Sendable() (r wire.Range, again bool) {
	if !s.delivering() {
		return r, false
	}
	r = s.Send.Unsent()
	if s.gaps != nil && s.gaps.again.Len() > 0 {
		r, again = s.gaps.again.Ranges()[0], true
	}
	if at := s.Send.Offsets(); r.Start < at.Written && at.Limit < at.Written {
		r.End = max(min(r.End, at.Limit), r.Start)
	}
	return r, again
}

// Bulk reports whether a stream in the queue has too much to send for it to go unscheduled.
func (s *Stream) Bulk() bool { return s.place.queued() && s.place.bulk }

// apparent returns what the stream's flow counts as having left.
func (s *Stream) apparent() int64 { return host.Apparent(s.Flows.Progress()) }

// Refresh puts a stream in its place, after anything that may have changed what it has to send.
func (m *Mux) Refresh(s *Stream) {
	m.waiters.touch(s)
	if s.scheduled != nil {
		m.schedule.consider(s)
	}
	r, again := m.Unscheduled(s)
	at := s.Send.Offsets()
	switch {
	case r.Start >= r.End || s.parked:
		m.queue.remove(s)
	case r.Start == at.Written: // a bare Fin waits for nothing
		m.queue.put(s, false, 0, 0)
	default:
		announced, bounds, backlog := s.Flows.Announced(), s.Flows.Bounds(), min(r.End, at.Written)-r.Start
		if !again && r.End >= at.Written {
			backlog = min(announced, at.Limit) - r.Start
		}
		bulk := s.Bulk() || max(announced-at.Acked, bounds.Least) > host.InitialWindow
		m.queue.put(s, bulk, bounds.Clamp(s.apparent()), backlog)
	}
}

// Park takes a stream out of the queue until some of its bytes are acknowledged.
func (m *Mux) Park(s *Stream) {
	s.parked = true
	m.Refresh(s)
}

// Best returns the stream that should send next, or nil.
func (m *Mux) Best() *Stream {
	if s := m.queue.small.top(); s != nil {
		return s
	}
	return m.queue.bulk.top()
}

// TakeSpare returns the stream that has waited longest, if it has earned a SpareTurn, and otherwise nil.
func (m *Mux) TakeSpare() *Stream { return m.queue.takeSpare() }

// Lead returns the flow by which the connection ranks among others, or nil. Small flows count only if they are
// too many to go express, or each would lend its rank to the bulk behind it.
func (m *Mux) Lead(expressRoom int) (s *Stream, left int64) {
	s = m.queue.bulk.top()
	if s == nil || m.queue.small.backlog > int64(max(expressRoom, 0)) {
		s = m.queue.small.top()
	}
	if s == nil {
		return nil, 0
	}
	return s, s.apparent()
}

// HasBulk reports whether a large flow is waiting or on its way.
func (m *Mux) HasBulk() bool { return m.queue.bulk.Len() > 0 || m.ledger.bulk > 0 }

// Age lifts the flow whose bytes have been on their way for longest by one level.
func (m *Mux) Age() {
	if l := &m.ledger; !l.empty() && l.entries.Front().stream != nil {
		l.entries.Front().stream.Flows.Age()
	}
}

// Headers returns how much of what is on its way takes up no offsets.
func (m *Mux) Headers() int { return m.ledger.headers }

// Express returns how many bytes of that class are on their way.
func (m *Mux) Express() int { return m.ledger.express }

// BulkOnItsWay returns how many bytes of large flows are.
func (m *Mux) BulkOnItsWay() int { return m.ledger.bulk }

// Below returns how many are, that left in worse lanes than this one.
func (m *Mux) Below(lane int) (bytes int) {
	for _, n := range m.ledger.byLane[lane+1:] {
		bytes += n
	}
	return bytes
}

// Offsets returns how far the connection has come. Written counts all that its streams could send, or have announced.
func (m *Mux) Offsets() stream.Offsets {
	l := &m.ledger
	return stream.Offsets{Written: l.sent + m.queue.small.backlog + m.queue.bulk.backlog, Sent: l.sent, Acked: l.cumulative, Limit: l.cumulative + wire.ConnectionWindow}
}

// Take gives offsets to a range that Sendable has returned, or to as many of its bytes as so many. It returns how many it took.
func (m *Mux) Take(now time.Duration, s *Stream, r wire.Range, most int, class Class) (bytes int) {
	at, kind := s.Send.Offsets(), wire.FrameBytes
	bytes = int(min(r.End, at.Written) - r.Start)
	if bytes > most {
		bytes, r.End = most, r.Start+int64(most)
	} else if r.End > at.Written {
		kind = wire.FrameFin
	}
	class.bulk, s.lane = s.Bulk(), class.Lane
	m.ledger.add(entry{kind: kind, stream: s, id: s.id, value: r.Start}, int(r.End-r.Start), class)
	if r.Start < at.Sent {
		s.gaps.again.Remove(r)
	} else {
		s.Send.OnSent(r.End)
		s.Flows.Sent(now, r.End)
		s.Expectation.OnSent(now, r.End-r.Start)
		m.Await(s)
	}
	m.queue.onSent(s, bytes)
	m.Refresh(s)
	return bytes
}

// Serve says whose counters the next packets go to.
func (m *Mux) Serve(s *Stream) { m.latest = s }

// Fit returns how many offsets from the start of a lost range fit in some space, and how much they take of it.
// What the peer would no longer take is skipped, so that it leaves no hole.
func (m *Mux) Fit(r wire.Range, space int) (span, size int) {
	l := &m.ledger
	r.End = min(r.End, r.Start+wire.MaxSpan)
	for index := l.search(r.Start); ; {
		p := l.next(&index, r, space-size)
		if p.span == 0 {
			return span, size
		}
		if p.unwanted() {
			m.withdraw(l.entries.At(index))
			continue
		}
		if p.from != nil && size == 0 {
			m.Serve(p.from)
		}
		r.Start, span, size = r.Start+int64(p.span), span+p.span, size+p.size
	}
}

// unwanted reports whether it has bytes that must not be sent again.
func (p *piece) unwanted() bool {
	if p.from == nil {
		return false
	}
	at := p.from.Send.Offsets()
	return !p.from.delivering() || p.Value < at.Acked || p.bytes > 0 && p.Value+int64(p.bytes) > at.Limit
}

// withdraw gives up an entry's offsets. Its stream sends the bytes afresh once there is room for them.
func (m *Mux) withdraw(e *entry) {
	s := e.stream
	e.kind, e.stream = wire.FrameSkip, nil
	if !s.delivering() {
		return
	}
	g, rest := s.withGaps(), wire.Range{Start: max(e.value, s.Send.Offsets().Acked), End: e.value + int64(e.length)}
	for gap, found := g.acked.FirstGap(rest); found; gap, found = g.acked.FirstGap(rest) {
		g.again.Add(gap)
		rest.Start = gap.End
	}
	s.parked = false
	m.Refresh(s)
}

// Encode fills a payload with the frames for a range of the connection's offsets, and pads the rest.
func (m *Mux) Encode(payload []byte, r wire.Range) {
	for index := m.ledger.search(r.Start); r.Start < r.End; {
		p := m.ledger.next(&index, r, len(payload))
		var room []byte
		room, payload = p.Put(payload, p.bytes)
		if p.from != nil {
			p.from.Send.ReadAt(room, p.Value)
		}
		r.Start += int64(p.span)
	}
	clear(payload)
}

// OnAck takes in an Ack that tells of nothing unsent.
func (m *Mux) OnAck(ack *wire.Ack) { m.ledger.onAck(ack, m.onDelivered) }

func (m *Mux) onDelivered(e *entry, part wire.Range) {
	if e.kind == wire.FrameClosed || e.kind == wire.FrameAbort {
		m.notices.onTold(e.id)
	}
	switch s := e.stream; {
	case s == nil:
	case e.kind == wire.FrameOpen:
		s.known = true
	case e.kind == wire.FrameClosed:
		m.end(s, nil)
	case e.kind == wire.FrameAbort:
		m.Release(s)
	case s.delivering(): // otherwise the peer may have thrown them away
		m.onBytesAcked(s, wire.Range{Start: e.value + part.Start - e.start, End: e.value + part.End - e.start})
	}
}

func (m *Mux) onBytesAcked(s *Stream, r wire.Range) {
	at := s.Send.Offsets()
	if r.Start > at.Acked || s.gaps != nil {
		r = s.joinAcked(r)
	}
	s.Send.OnAck(r.End, at.Limit)
	s.progressAt = m.now
	if s.parked {
		s.parked = false
		m.Refresh(s)
	}
	if s.state == closing && s.finAcked() {
		m.end(s, nil)
	}
	m.Account(s)
	m.noteChange(s)
}

// joinAcked notes a range, and returns the run that now follows what was acknowledged in order, which may be empty.
func (s *Stream) joinAcked(r wire.Range) (run wire.Range) {
	g := s.withGaps()
	g.acked.Add(r)
	if first := g.acked.Ranges()[0]; first.Start <= s.Send.Offsets().Acked {
		run = first
		g.acked.Remove(first)
	}
	if g.acked.Len()+g.again.Len() == 0 {
		s.gaps = nil
	}
	return run
}
