package udpio

import (
	"net"
	"sync"
	"syscall"

	"golang.org/x/sys/unix"
)

const (
	// sendBatch is the most messages in one sendmmsg.
	sendBatch = 128
	// A send can fail merely because an ICMP error was pending, so it is retried: quietTries
	// times in a row while no ICMP error shows up, and maxTries times in all.
	quietTries = 3
	maxTries   = 64
)

// A position is a byte of one of a call's trains.
type position struct{ train, offset int }

// A transmission is the state of one call of Send.
type transmission struct {
	socket *Socket
	trains []Outgoing
	next   position // the first byte neither sent nor dropped
	result error
	// suspect is the train whose GSO send failed, or -1. It is resent unsegmented.
	suspect int
	// tries and quiet count the failures of the message at next.
	tries, quiet int
	reportsRead  uint32 // the socket's count at the latest of them
}

// A sender is the reusable memory of a transmission.
type sender struct {
	transmission
	run       func(fd uintptr) // transmit, bound once because binding allocates
	messages  [sendBatch]mmsghdr
	ends      [sendBatch]position // where next moves once each message has gone
	envelopes [sendBatch]envelope
}

var senderPool = sync.Pool{New: func() any {
	w := new(sender)
	w.run = w.transmit
	return w
}}

func (s *Socket) sendFast(trains []Outgoing) (rest []Outgoing, err error) {
	// On gVisor a privateEpoll would lose wake-ups: a nested epoll signals again only after epoll_wait has emptied it.
	if s.features.GSO {
		for i := range trains {
			s.countTrain(len(trains[i].Data))
		}
	}
	w := senderPool.Get().(*sender)
	w.transmission = transmission{socket: s, trains: trains, suspect: -1}
	closed := s.raw.Control(w.run) != nil // Control, unlike Write, lets several goroutines in at once
	next, result := w.next, w.result
	w.transmission = transmission{}
	senderPool.Put(w)
	switch {
	case closed:
		return nil, net.ErrClosed
	case next.train == len(trains):
		return nil, result
	}
	rest = trains[next.train:]
	rest[0].Data = rest[0].Data[next.offset:]
	return rest, ErrFull
}

// transmit sends until all is sent or dropped, or the send buffer is full.
func (w *sender) transmit(fd uintptr) {
	for count := w.fill(); count > 0; count = w.fill() {
		sent, errno := w.socket.fast.sendmmsg(fd, w.messages[:count])
		for i := range count {
			w.envelopes[i].vector.Base = nil // or the pool would keep the caller's data alive
		}
		switch errno {
		case 0:
			w.succeed(sent, count)
		case unix.EAGAIN:
			return
		default:
			w.fail(errno)
		}
	}
	w.next = position{train: len(w.trains)}
}

// fill lays out messages from w.next on, and returns their number.
func (w *sender) fill() (count int) {
	for at := w.next; at.train < len(w.trains) && count < sendBatch; {
		train := &w.trains[at.train]
		if len(train.Data) == 0 {
			at.train++
			continue
		}
		data, segment := train.datagramAt(at.offset), 0
		if at.offset == 0 && at.train != w.suspect && w.socket.canSegment(train) {
			data, segment = train.Data, train.Segment
		}
		w.socket.address(&w.messages[count], &w.envelopes[count], train, data, segment)
		at.offset += len(data)
		if at.offset == len(train.Data) {
			at = position{train: at.train + 1}
		}
		w.ends[count] = at
		count++
	}
	return count
}

// address makes m a message that carries data, which is all or part of train.
func (s *Socket) address(m *mmsghdr, e *envelope, train *Outgoing, data []byte, segment int) {
	e.wrap(m, data)
	if s.connected {
		m.Name, m.Namelen = nil, 0
	} else {
		m.Namelen = e.address.set(train.Route.Path.Remote, s.ipv6)
	}
	control := s.appendRank(s.appendMarks(e.control.bytes()[:0], train), train.Rank)
	if segment > 0 {
		control = appendSegmentSize(control, segment)
	}
	m.SetControllen(len(control))
}

func (w *sender) succeed(sent, count int) {
	if w.next == (position{train: w.suspect}) {
		// A full segment passed alone, so neither its size nor the route was at fault.
		w.trains[w.suspect].Route.noGSO = true
	}
	w.moveTo(w.ends[sent-1])
	if sent < count {
		// sendmmsg discards the error that stopped it. If that was the message's
		// own it will recur, but if it was ICMP's, only the error queue has it now.
		w.socket.notePendingReport()
	}
}

// fail deals with the failure of the first message.
func (w *sender) fail(errno syscall.Errno) {
	if mayBeICMP(errno) {
		w.socket.notePendingReport()
		if w.shouldRetry(errno) {
			return
		}
	}
	for len(w.trains[w.next.train].Data) == 0 {
		w.next.train++
	}
	train := &w.trains[w.next.train]
	size := int(w.envelopes[0].vector.Len)
	if size > len(train.datagramAt(w.next.offset)) && mayBeGSOFailure(errno) {
		w.suspect = w.next.train
		w.moveTo(w.next)
		return
	}
	w.result = afterDrop(w.result, errno)
	end := w.ends[0]
	if errno == unix.EMSGSIZE && end.train == w.next.train {
		// The other full segments are too big as well; a short last one may fit.
		end.offset = len(train.Data) - len(train.Data)%size
		if end.offset == len(train.Data) {
			end = position{train: end.train + 1}
		}
	}
	w.moveTo(end)
}

// shouldRetry reports whether errno may have been left by an ICMP error. Each such
// error fails one send, and reading the error queue arms the next one in it.
func (w *sender) shouldRetry(errno syscall.Errno) bool {
	read := w.socket.fast.reportsRead.Load()
	if errno == unix.ECONNREFUSED || read != w.reportsRead {
		w.reportsRead, w.quiet = read, 0
	}
	w.tries++
	w.quiet++
	return w.quiet < quietTries && w.tries < maxTries
}

func (w *sender) moveTo(next position) { w.next, w.tries, w.quiet = next, 0, 0 }
