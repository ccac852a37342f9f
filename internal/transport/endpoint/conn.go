package endpoint

import (
	"crypto/tls"
	"math"
	"net/netip"
	"sync"
	"time"

	"github.com/qclimb/qclimb/internal/transport/protocol"
	"github.com/qclimb/qclimb/internal/transport/protocol/host"
	"github.com/qclimb/qclimb/internal/transport/protocol/recovery"
	"github.com/qclimb/qclimb/internal/transport/udpio"
)

// How many batches a goroutine sends before it leaves the rest to a new one. Whoever reads a
// socket or fires timers sends only one, since other connections are waiting for it.
const oneBatch, fewBatches, allBatches = 1, 3, math.MaxInt

// roamInterval spaces a silent dialler's checks of whether its own address has changed.
const roamInterval = 250 * time.Millisecond

// Conn drives one connection's core, for its one Stream or for many. Its methods may be called from many goroutines.
type Conn struct {
	shard *shard
	timer Timer

	mu       sync.Mutex // guards all below
	core     *protocol.Conn
	events   protocol.Events // as last collected
	poller   poller
	sender   sender
	only     Stream               // on a multiplexed connection it is no application's, and serves those that wait to dial
	streams  *streams             // nil unless it is multiplexed
	securing *securing            // nil except during a TLS handshake
	session  *tls.ConnectionState // nil unless it is sealed

	dueAt        time.Duration // no later than the core's deadline
	timerAt      time.Duration // what the timer is set for
	hastenedAt   time.Duration // when that last became earlier
	roamAt       time.Duration // or Never, if the local address is fixed
	inBatch      *inbox        // the shard will call unlock after this batch
	released     bool          // the core has ended, and its last packet has gone
	loggedLanes  recovery.Set
	loggedECN    bool
	loggedTrains bool
}

func newConn(s *shard) *Conn {
	const never = protocol.Never
	c := &Conn{shard: s, dueAt: never, timerAt: never, roamAt: never, poller: poller{watchAt: never}, sender: sender{outlet: &s.outlet, retryAt: never}}
	c.timer = s.newTimer(c.tick)
	return c
}

// drive makes a core the connection's, and has it take turns with the host's others.
func (c *Conn) drive(core *protocol.Conn) {
	config := c.shard.config
	c.core = core
	c.only.open(c, core.Stream())
	core.SetRules(config.Policy(c.shard.now()))
	if config.Host.schedules(core.Peer().Remote.Addr()) {
		core.Join(&c.link().Link, c.onTurn)
	}
	if link := config.Scheduler; link != nil {
		core.SetGranter(link.NewGranter(config.Unguessable(), func() { c.pathChanged(protocol.Change{Kind: protocol.TurnCame}) }))
	}
}

// unlock ends every change to the core. It collects what follows from the change, lets go of the lock, and
// then acts: it wakes callers, and sends up to so many batches.
//
// One goroutine at a time sends for a connection, which keeps each lane in order. Others leave their packets to it.
func (c *Conn) unlock(batches int) {
	out := takeOutbox(c, batches)
	c.prepare(out)
	c.finish(out, out.trains)
}

// prepare is unlock, up to the system call. It returns the stream whose sleeping reader it woke, if just one.
func (c *Conn) prepare(out *outbox) (woken *Stream) {
	out.trains, out.others = out.trains[:0], nil
	switch {
	case c.sender.sending:
		c.sender.changed = true
	case out.more && out.batches > 0:
		c.build(out)
	case out.more && !c.sender.resuming:
		c.sender.resuming = true
		go c.resume()
	}
	c.collect(&out.todo)
	woken = out.todo.sleeper()
	c.mu.Unlock()
	c.act(&out.todo)
	return woken
}

// finish is the rest of unlock. Unsent are the outbox's trains that have yet to be given to the socket.
func (c *Conn) finish(out *outbox, unsent []udpio.Outgoing) {
	for ; len(out.trains) > 0; unsent = out.trains {
		result := out.send(unsent)
		out.wakeOthers()
		c.mu.Lock()
		c.sent(out, &result)
		c.prepare(out)
	}
	out.wakeOthers()
	out.release()
}

// onTurn follows another connection's change that has given this one more of the link.
func (c *Conn) onTurn() {
	c.mu.Lock()
	c.unlock(oneBatch)
}

func (c *Conn) resume() {
	c.mu.Lock()
	c.sender.resuming = false
	c.unlock(allBatches)
}

// actions are what collect leaves to be done without the lock.
type actions struct {
	wake                []wakeUps
	afterEnd            []func()
	arrivals            []arrival
	log                 []record
	roam, release, stay bool
	settled             bool         // a retiring listener has had its last dial on this connection
	refusal             host.Verdict // of a stream, or Admit
}

// sleeper returns the stream whose sleeping reader is to be woken, unless there are several.
func (a *actions) sleeper() (s *Stream) {
	for _, w := range a.wake {
		if w.sleepingReader && s != nil {
			return nil
		} else if w.sleepingReader {
			s = w.stream
		}
	}
	return s
}

// collect takes the core's events, sets the timer, and decides what to do once the lock is let go.
func (c *Conn) collect(todo *actions) {
	c.events = c.core.Events()
	if c.events.Silent || c.sender.held > 0 && c.sender.outlet.backlog.isStuck(c.shard.now()) {
		now := c.shard.now()
		todo.roam = now >= c.roamAt
		if todo.roam {
			c.roamAt = now + roamInterval
		}
	}
	switch {
	case c.sender.sending || c.released: // a sender comes back here after its system call
	case c.events.Ended:
		c.released, todo.release = true, true
		c.timer.Close()
		c.only.release(todo)
	default:
		c.dueAt = c.core.Deadline()
		c.setTimer()
	}
	todo.stay = !c.shard.lateness.staying.Load() && c.ackWait() > 0
	c.only.collect(todo)
	if c.securing != nil {
		c.collectHandshake(todo)
	}
	if c.streams != nil {
		c.collectStreams(todo)
	}
	if c.shard.config.Logger != nil {
		todo.log = append(todo.log, c.records(todo.release)...)
	}
}

// act leaves todo empty.
func (c *Conn) act(todo *actions) {
	if todo.release {
		c.shard.remove(c)
	}
	for i := range todo.wake {
		todo.wake[i].wake()
	}
	if todo.roam {
		c.shard.socket.Reconnect() // the loss of our own address may be why the peer is silent
	}
	if todo.stay {
		if already := c.shard.lateness.staying.Swap(true); !already {
			go c.stay()
		}
	}
	for _, f := range todo.afterEnd {
		go f()
	}
	for _, r := range todo.log {
		c.shard.config.log(r)
	}
	if len(todo.arrivals) > 0 || todo.settled || todo.refusal != host.Admit {
		c.actForStreams(todo)
	}
	clear(todo.wake)
	clear(todo.arrivals)
	*todo = actions{wake: todo.wake[:0], arrivals: todo.arrivals[:0]}
}

func (c *Conn) pathChanged(change protocol.Change) {
	c.mu.Lock()
	c.core.PathChanged(c.shard.now(), change)
	c.unlock(oneBatch)
}

func (c *Conn) addresses() (local, remote netip.AddrPort) {
	local, peer := c.shard.socket.LocalAddr(), c.core.Peer()
	if peer.Local.IsValid() {
		local = netip.AddrPortFrom(peer.Local, local.Port())
	}
	return local, peer.Remote
}
