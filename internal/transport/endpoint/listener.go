package endpoint

import (
	"encoding/binary"
	"net"
	"net/netip"
	"os"
	"sync"
	"time"

	"github.com/qclimb/qclimb/internal/transport/containers/ring"
	"github.com/qclimb/qclimb/internal/transport/protocol"
	"github.com/qclimb/qclimb/internal/transport/protocol/host"
	"github.com/qclimb/qclimb/internal/transport/wire"
)

// table is a listener's connections.
type table struct {
	conns       directory
	shards      []*shard
	limits      host.Limits
	handshaking *protocol.Settings // of the connections that carry TLS handshakes
	enqueue     func(*Stream)      // puts a new one in the accept queue
	neighbours  Neighbours         // nil if the listener can know of none, and so keeps its port
	spares      spares
	orphans     orphans
	complainAt  sharedDuration
	drops       drops

	admitting sync.Mutex // is held to handle a packet that has no connection, and guards this
	scratch   [wire.HelloSize]byte

	mu                    sync.Mutex         // guards all below
	multiplexed, securing map[*Conn]struct{} // among the connections
	admission             *host.Admission
	sweeper               *time.Timer // runs while admission remembers connections that have ended
	taken                 sync.Cond   // is signalled as a retiring listener has less to wait for
	retiring              bool
	unsettled             int // multiplexed connections whose last dial it has yet to have
}

// updateTable makes a change, and then stops the sockets if the listener is closed and has no connections left.
func (s *shard) updateTable(change func(*table)) (stopped bool) {
	t := s.table
	t.mu.Lock()
	change(t)
	t.sweepLater(s)
	stopped = t.admission.Finished()
	t.mu.Unlock()
	if stopped {
		s.config.Host.listeners.Remove(t)
		t.socketDrops() // for the last time
		s.stop()
	}
	return stopped
}

// sweepLater keeps the sweeper running for as long as there is anything to forget.
func (t *table) sweepLater(s *shard) {
	switch needed := t.admission.Expire(s.now()) && !t.admission.Finished(); {
	case needed && t.sweeper == nil:
		t.sweeper = time.AfterFunc(host.Epoch, func() { s.updateTable(func(t *table) { t.sweeper = nil }) })
	case !needed && t.sweeper != nil:
		t.sweeper.Stop()
		t.sweeper = nil
	}
}

// Listener is some shards with an accept queue, which holds the caller's wrapper of each connection.
type Listener[T any] struct {
	shard *shard // the first, which stands for all
	table table

	// The table's lock guards these too.
	arrived  sync.Cond
	queue    ring.Queue[queued[T]]
	err      error // why it accepts no more
	deadline time.Duration
	expiry   Timer // nil until a deadline is set
	closed   bool
}

type queued[T any] struct {
	wrapper T
	stream  *Stream // nil for another transport
}

// Listen takes over the sockets of one port, and its neighbours unless they are nil. Wrap is called for each new connection, and must not block.
func Listen[T any](config *Config, sockets []Socket, neighbours Neighbours, limits host.Limits, wrap func(*Stream) T) (*Listener[T], error) {
	var secret [16]byte
	binary.BigEndian.PutUint64(secret[:], config.Unguessable())
	binary.BigEndian.PutUint64(secret[8:], config.Unguessable())
	slot := uint8(host.NoSlot)
	if neighbours != nil {
		slot = neighbours.Slot()
	}
	limits.TLS, config.Streams = config.TLS != nil, limits.WaitingStreams()
	l := &Listener[T]{deadline: protocol.Never, table: table{
		limits: limits, neighbours: neighbours, admission: host.NewAdmission(limits, secret, slot),
		multiplexed: map[*Conn]struct{}{}, securing: map[*Conn]struct{}{}, handshaking: config.ForHandshake(),
	}}
	for _, socket := range sockets {
		s := &shard{config: config, socket: socket, table: &l.table}
		s.outlet.shard, l.table.shards = s, append(l.table.shards, s)
	}
	l.shard, l.arrived.L, l.table.taken.L = l.table.shards[0], &l.table.mu, &l.table.mu
	l.table.enqueue = func(s *Stream) { l.enqueue(wrap(s), s) }
	config.Host.listeners.Add(&l.table)
	for _, s := range l.table.shards {
		if err := s.socket.Start(s, l.fail); err != nil {
			config.Host.listeners.Remove(&l.table)
			_ = s.close()
			return nil, err
		}
	}
	for _, socket := range sockets {
		socket.Watch()
	}
	if neighbours != nil {
		neighbours.Start(l.shard.HandleBatch)
	}
	return l, nil
}

func (l *Listener[T]) enqueue(wrapper T, s *Stream) {
	l.table.mu.Lock()
	l.queue.Push(queued[T]{wrapper, s})
	closed := l.closed
	l.table.mu.Unlock()
	if closed {
		l.arrived.Broadcast()
	} else {
		l.arrived.Signal()
	}
}

// Adoption is a connection of another transport that a listener has admitted.
type Adoption[T any] struct {
	l    *Listener[T]
	from netip.AddrPort
}

// Adopt judges such a connection. If the verdict is Admit, call Queue or Fail; but without TLS it must be Queue.
func (l *Listener[T]) Adopt(from netip.AddrPort) (Adoption[T], host.Verdict) {
	l.table.mu.Lock()
	defer l.table.mu.Unlock()
	return Adoption[T]{l, from}, l.table.admission.ScreenOther(l.shard.now(), from.Addr())
}

// Queue has Accept return the connection that wrap makes, which must call ended once. It reports false if the listener has closed.
func (a Adoption[T]) Queue(wrap func(ended func()) T) bool {
	if a.l.table.limits.TLS {
		if open := a.l.shard.endHandshake(a.from.Addr(), true, false); !open {
			a.end()
			return false
		}
	}
	a.l.enqueue(wrap(a.end), nil)
	return true
}

// Fail says that its TLS handshake has.
func (a Adoption[T]) Fail(cause error) {
	a.l.shard.endHandshake(a.from.Addr(), false, false)
	a.end()
	a.l.shard.logHandshake(a.from, cause)
}

func (a Adoption[T]) end() {
	a.l.table.mu.Lock()
	defer a.l.table.mu.Unlock()
	a.l.table.admission.EndOther()
}

// SetDeadline sets when Accept fails with os.ErrDeadlineExceeded.
func (l *Listener[T]) SetDeadline(at time.Duration) error {
	l.table.mu.Lock()
	defer l.table.mu.Unlock()
	if l.closed {
		return net.ErrClosed
	}
	if l.expiry == nil {
		l.expiry = l.shard.config.Host.NewTimer(func() {
			l.table.mu.Lock()
			defer l.table.mu.Unlock()
			l.arrived.Broadcast()
		})
	}
	l.deadline = at
	if at != protocol.Never {
		l.expiry.Set(at)
	}
	return nil
}

// Accept waits for a connection.
func (l *Listener[T]) Accept() (T, error) {
	next, err := l.next()
	if next.stream != nil && !next.stream.alone() {
		next.stream.onAccepted()
	}
	return next.wrapper, err
}

func (l *Listener[T]) next() (c queued[T], err error) {
	l.table.mu.Lock()
	defer l.table.mu.Unlock()
	for ; l.err == nil; l.arrived.Wait() {
		switch {
		case l.deadline != protocol.Never && l.shard.now() >= l.deadline:
			return c, os.ErrDeadlineExceeded
		case l.queue.Len() > 0:
			return l.dequeue(), nil
		}
	}
	return c, l.err
}

func (l *Listener[T]) dequeue() queued[T] {
	defer l.queue.Trim()
	l.table.admission.Dequeued()
	l.table.taken.Signal()
	return l.queue.Pop()
}

// Close takes no more connections, and returns those that were waiting for Accept, for the caller to abort.
// The socket is closed after the last connection.
func (l *Listener[T]) Close() (waiting []T, err error) {
	l.table.mu.Lock()
	closed := l.closed
	l.closed = true
	l.table.mu.Unlock()
	if closed {
		return nil, net.ErrClosed
	}
	if l.expiry != nil {
		defer l.expiry.Close()
	}
	l.retire()
	stopped := l.shard.updateTable(func(t *table) {
		l.err = net.ErrClosed
		t.admission.Close()
		l.arrived.Broadcast()
		for t.admission.Counts().Waiting > 0 {
			if l.queue.Len() > 0 {
				waiting = append(waiting, l.dequeue().wrapper)
			} else {
				l.arrived.Wait() // for one that is being made
			}
		}
	})
	if aborted := l.table.abortHandshakes(); aborted {
		stopped = l.shard.updateTable(func(*table) {})
	}
	if stopped {
		err = l.shard.close()
	}
	return waiting, err
}

func (l *Listener[T]) fail(err error) {
	l.shard.updateTable(func(t *table) {
		t.admission.Close()
		l.err = err
	})
	l.arrived.Broadcast()
	l.shard.fail(err)
}

// Addr returns the socket's address.
func (l *Listener[T]) Addr() netip.AddrPort { return l.shard.socket.LocalAddr() }

// Counts returns what the listener has done, and what it holds now.
func (l *Listener[T]) Counts() host.Counts { return l.table.counts() }

func (t *table) counts() host.Counts {
	t.mu.Lock()
	defer t.mu.Unlock()
	counts := t.admission.Counts()
	for _, s := range t.shards {
		counts.Dropped += s.strays.Load()
	}
	return counts
}
