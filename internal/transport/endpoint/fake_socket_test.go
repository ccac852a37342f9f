package endpoint_test

import (
	"cmp"
	"errors"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/qclimb/qclimb/internal/transport/endpoint"
	"github.com/qclimb/qclimb/internal/transport/udpio"
	"github.com/qclimb/qclimb/internal/transport/wire"
)

const trainsPerBatch = 8

// socket follows udpio.Socket's fast path.
type socket struct {
	*machine
	changed       sync.Cond
	local, remote netip.AddrPort // a listener has no remote

	siblings []*socket // a listener's others

	handler                                udpio.Handler
	failed                                 func(error)
	claimed, watched, interrupted, stopped bool
	released, reading, spare               bool
	spins, watches, sends                  int // calls
	overflows                              int
	unread                                 []arrival
	reports                                []udpio.Report
	longestWait                            time.Duration // of any train, between its arrival and its reading

	capacity, buffered int
	blocked            bool   // the send buffer takes nothing, whatever it holds
	beforeSend         func() // may take time, as a system call does
	onRoute            func() // is called as a listener makes a connection
	sent               []sentPacket
	refusals           int
}

type arrival struct {
	udpio.Incoming
	at time.Duration
}

// sentPacket is one that the send buffer has taken.
type sentPacket struct {
	at   time.Duration
	kind wire.Kind
	id   uint64
}

func (m *machine) newSocket(remote netip.AddrPort) *socket {
	m.net.mu.Lock()
	defer m.net.mu.Unlock()
	m.lastPort++
	s := &socket{machine: m, local: netip.AddrPortFrom(m.addr, m.lastPort), remote: remote, capacity: m.sendBuffer}
	s.changed.L, m.sockets[m.lastPort] = &m.net.mu, s
	return s
}

// withSiblings returns all the sockets of a listener.
func (s *socket) withSiblings() []endpoint.Socket {
	all := []endpoint.Socket{s}
	for range s.shards - 1 {
		sibling := &socket{machine: s.machine, local: s.local, capacity: s.capacity}
		sibling.changed.L = &s.net.mu
		s.siblings, all = append(s.siblings, sibling), append(all, sibling)
		s.net.set(func() { s.others = append(s.others, sibling) })
	}
	return all
}

// steer chooses one of them: by package wire's rule, or as a kernel does that has no program, by the peer.
func (s *socket) steer(d datagram) *socket {
	var p wire.Packet
	_ = p.Parse(d.data) // whatever it holds, it goes to some socket
	key := int(wire.Steer(p.ID))
	if _, opens := p.Opening(); opens {
		key = 0
	}
	if s.unsteered {
		key = int(d.from.Port())
	}
	if i := key % (1 + len(s.siblings)); i > 0 {
		return s.siblings[i-1]
	}
	return s
}

// set makes a change under the network's lock, and has those who wait on the socket look again.
func (s *socket) set(change func()) {
	s.net.mu.Lock()
	defer s.net.mu.Unlock()
	change()
	s.notify()
}

func (s *socket) block(blocked bool) { s.set(func() { s.blocked = blocked }) }

// takeSent returns the packets sent since the last call.
func (s *socket) takeSent() (sent []sentPacket) {
	s.set(func() { sent, s.sent = s.sent, nil })
	return sent
}

func (s *socket) notify() {
	if s.stopped && !s.claimed && !s.released {
		s.released = true
		if s.spare {
			s.spares--
		} else if s.sockets[s.local.Port()] == s {
			delete(s.sockets, s.local.Port())
		}
	}
	s.changed.Broadcast()
	if s.awaitsWatcher() {
		s.net.assign(&s.watcher, s.pollForWatcher)
	}
}

// receive joins datagrams that arrive together into a train, as GRO does.
func (s *socket) receive(d datagram) {
	if len(s.unread) > 0 {
		last := &s.unread[len(s.unread)-1]
		if last.at == s.Now() && last.Path.Remote == d.from && last.TOS == d.tos && len(d.data) <= last.Segment &&
			len(last.Data)%last.Segment == 0 && len(last.Data)+len(d.data) <= udpio.MaxTrain {
			last.Data = append(last.Data, d.data...)
			return
		}
	}
	if s.receiveBuffer > 0 && len(s.unread) >= s.receiveBuffer {
		s.overflows++
		return
	}
	s.unread = append(s.unread, arrival{udpio.Incoming{Path: udpio.Path{Remote: d.from}, Data: d.data, Segment: len(d.data), TOS: d.tos}, s.Now()})
	s.notify()
}

func (s *socket) readable() bool { return !s.stopped && len(s.unread)+len(s.reports) > 0 }

func (s *socket) awaitsWatcher() bool { return s.watched && !s.claimed && s.readable() }

func (s *socket) pollForWatcher() {
	s.net.mu.Lock()
	defer s.net.mu.Unlock()
	if s.awaitsWatcher() {
		s.awaitProcessor()
	}
	if s.awaitsWatcher() {
		s.claimed = true
		s.readBatch()
		s.unclaim()
	}
}

// awaitProcessor ends at a multiple of the machine's wakeUp, as if that were one pass through its goroutines.
func (s *socket) awaitProcessor() {
	if wakeUp := s.wakeUp; wakeUp > 0 && s.turnAt != s.Now() {
		s.net.unlocked(func() { time.Sleep(wakeUp - s.Now()%wakeUp) })
		s.turnAt = s.Now()
	}
}

func (s *socket) readBatch() {
	for s.reading {
		s.changed.Wait()
	}
	s.reading = true
	defer s.changed.Broadcast()
	defer func() { s.reading = false }()
	var batch []udpio.Incoming
	for ; len(s.unread) > 0 && len(batch) < trainsPerBatch; s.unread = s.unread[1:] {
		train := s.unread[0]
		train.Waited = s.Now() - train.at
		batch, s.longestWait = append(batch, train.Incoming), max(s.longestWait, train.Waited)
	}
	reports := s.reports
	s.reports = nil
	s.net.unlocked(func() {
		if len(batch) > 0 {
			s.handler.HandleBatch(batch)
		}
		for _, train := range batch {
			clear(train.Data) // it is valid only until the Handler returns
		}
		for _, r := range reports {
			s.handler.HandleReport(r)
		}
	})
}

func (s *socket) unclaim() {
	assert.True(s.net.t, s.claimed, "a socket was polled without a Claim")
	s.claimed = false
	s.notify()
}

func (s *socket) Start(h udpio.Handler, failed func(error)) error {
	s.set(func() { s.handler, s.failed = h, failed })
	return nil
}

func (s *socket) Stop() { s.set(func() { s.stopped = true }) }

func (s *socket) Close() error {
	s.Stop()
	s.set(func() {
		for !s.released {
			s.changed.Wait()
		}
	})
	return nil
}

func (s *socket) Claim() (claimed bool) {
	s.set(func() {
		claimed = s.handler != nil && !s.claimed && !s.stopped
		if claimed {
			s.claimed, s.watched, s.interrupted = true, false, false
		}
	})
	return claimed
}

func (s *socket) Poll(spin time.Duration) {
	s.net.mu.Lock()
	defer s.net.mu.Unlock()
	if spin > 0 {
		s.spins++
	}
	for !s.stopped && !s.interrupted {
		if s.readable() {
			s.readBatch()
		} else {
			s.changed.Wait()
			if s.readable() {
				s.awaitProcessor()
			}
		}
	}
	s.unclaim()
}

func (s *socket) PollOnce() {
	s.net.mu.Lock()
	defer s.net.mu.Unlock()
	if s.readable() && !s.interrupted {
		s.readBatch()
	}
	s.unclaim()
}

func (s *socket) Assist(wait time.Duration) (found bool) {
	s.net.mu.Lock()
	defer s.net.mu.Unlock()
	deadline := s.Now() + wait
	if wait > 0 {
		s.net.post(deadline, s.changed.Broadcast)
	}
	for !s.readable() && s.Now() < deadline {
		s.changed.Wait()
	}
	for s.readable() && !s.reading {
		found = true
		s.readBatch()
	}
	return found
}

func (s *socket) Spare(netip.Addr) (endpoint.Sender, error) {
	s.net.mu.Lock()
	defer s.net.mu.Unlock()
	if s.noSpares || s.blocked {
		return nil, errors.ErrUnsupported
	}
	spare := &socket{machine: s.machine, local: s.local, capacity: s.capacity, spare: true}
	spare.changed.L = &s.net.mu
	s.spares++
	return spare, nil
}

func (s *socket) Interrupt() { s.set(func() { s.interrupted = true }) }

func (s *socket) Watch() {
	s.set(func() { s.watched, s.watches = s.watched || s.handler != nil && !s.claimed, s.watches+1 })
}

func (s *socket) Send(trains []udpio.Outgoing) (rest []udpio.Outgoing, err error) {
	s.net.mu.Lock()
	defer s.net.mu.Unlock()
	s.sends++
	if s.beforeSend != nil {
		s.net.unlocked(s.beforeSend)
	}
	switch {
	case s.released:
		return nil, net.ErrClosed
	case s.local.Addr() != s.addr:
		return nil, udpio.ErrNoRoute
	}
	for i, train := range trains {
		offset := 0
		for data := range slices.Chunk(train.Data, cmp.Or(train.Segment, udpio.MaxTrain)) {
			if s.blocked || s.buffered >= s.capacity {
				s.refusals++
				trains[i].Data = train.Data[offset:]
				return trains[i:], udpio.ErrFull
			}
			s.enqueue(datagram{s.local, cmp.Or(s.remote, train.Route.Path.Remote), slices.Clone(data), train.TOS})
			offset += len(data)
		}
	}
	return nil, nil
}

// enqueue charges a datagram to the send buffer until it has crossed the uplink.
func (s *socket) enqueue(d datagram) {
	var p wire.Packet
	assert.NoError(s.net.t, p.Parse(d.data)) //nolint:testifylint // this may be any goroutine
	s.sent = append(s.sent, sentPacket{s.Now(), p.Kind, p.ID})
	s.buffered += len(d.data)
	s.net.carry(cmp.Or(s.classes[d.to.Addr()], &s.uplink), len(d.data), func() {
		wasWritable := s.writable()
		s.buffered -= len(d.data)
		if !wasWritable && s.writable() {
			s.changed.Broadcast()
		}
		s.net.forward(s, d)
	})
}

// writable is Linux's rule: half of the buffer is free.
func (s *socket) writable() bool { return !s.blocked && !s.released && s.buffered <= s.capacity/2 }

func (s *socket) WaitWritable(timeout time.Duration) bool {
	s.net.mu.Lock()
	defer s.net.mu.Unlock()
	deadline := s.Now() + timeout
	s.net.post(deadline, s.changed.Broadcast)
	for !s.writable() && !s.released && s.Now() < deadline {
		s.changed.Wait()
	}
	return s.writable()
}

func (s *socket) LocalAddr() netip.AddrPort {
	s.net.mu.Lock()
	defer s.net.mu.Unlock()
	return s.local
}

func (s *socket) Reconnect() { s.set(func() { s.local = netip.AddrPortFrom(s.addr, s.local.Port()) }) }

func (*socket) SendBlocks() bool           { return false }
func (*socket) PathMTU(netip.AddrPort) int { return mtu }
func (*socket) Drops() uint32              { return 0 }
func (*socket) Quotes() bool               { return true }

func (s *socket) RouteMTU(udpio.Path) int {
	if s.onRoute != nil {
		s.onRoute()
	}
	return mtu
}
