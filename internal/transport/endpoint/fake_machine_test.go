package endpoint_test

import (
	"math/rand/v2"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qclimb/qclimb/congestion"
	"github.com/qclimb/qclimb/internal/test/certs"
	"github.com/qclimb/qclimb/internal/transport/alarm"
	"github.com/qclimb/qclimb/internal/transport/endpoint"
	"github.com/qclimb/qclimb/internal/transport/flow"
	"github.com/qclimb/qclimb/internal/transport/protocol"
	"github.com/qclimb/qclimb/internal/transport/protocol/host"
	"github.com/qclimb/qclimb/priority"
)

const mtu = 1500

var tlsConfig = sync.OnceValue(certs.Config)

// machine is a host with one address, and one process with its own endpoint.Host. It is that Host's Clock.
type machine struct {
	net    *network
	config endpoint.Config        // each listener and dial takes a copy
	first  map[netip.AddrPort]end // stream to each listener, if the network multiplexes

	addr             netip.Addr
	uplink, downlink link
	classes          map[netip.Addr]*link // stand in for the uplink, as a qdisc's class or a wait for ARP does
	sendBuffer       int                  // of its new sockets
	receiveBuffer    int                  // likewise, in trains; zero has no bound
	spares           int                  // that are open
	noSpares         bool                 // its system has none
	late             atomic.Int64         // what its Clock says of that
	turnAt           time.Duration        // when those that were waiting last got one
	wakeUp           time.Duration        // how long a goroutine that reads a socket waits for a processor
	sockets          map[uint16]*socket
	shards           int // of each listener, if several
	unsteered        bool
	others           []*socket // listeners' siblings
	lastPort         uint16
	firings          int // of all its timers
	timers           int // that are open

	// As in a real process, one goroutine reads all watched sockets and one fires all timers, so whatever blocks them shows.
	watcher, ticker worker
}

func (n *network) newMachine() *machine {
	rules, err := flow.NewRules(priority.Policy{})
	require.NoError(n.t, err)
	n.mu.Lock()
	defer n.mu.Unlock()
	m := &machine{net: n, addr: netip.AddrFrom4([4]byte{192, 0, 2, byte(len(n.machines) + 1)}), sendBuffer: 4 << 20, sockets: map[uint16]*socket{}}
	m.first = map[netip.AddrPort]end{}
	ids := rand.New(rand.NewPCG(n.random.Uint64(), 0))
	var idsMu sync.Mutex
	m.config = endpoint.Config{
		Host: &endpoint.Host{Clock: m}, MTU: mtu, Policy: func(time.Duration) *flow.Rules { return rules },
		Settings: protocol.Settings{
			Retries: host.Retries{PeerTimeout: 30 * time.Second}, Rules: rules, NewController: congestion.NewDCTCP,
			SendBuffer: 4 << 20, ReceiveBuffer: 4 << 20,
			Unguessable: func() uint64 {
				idsMu.Lock()
				defer idsMu.Unlock()
				return ids.Uint64()
			},
		},
	}
	if n.sealed {
		m.config.TLS = tlsConfig().Clone()
	}
	n.machines = append(n.machines, m)
	return m
}

// worker runs jobs one at a time, without the network's lock. It has a goroutine only while it has jobs.
type worker struct{ jobs []func() }

func (n *network) assign(w *worker, job func()) {
	w.jobs = append(w.jobs, job)
	if len(w.jobs) > 1 {
		return
	}
	go n.set(func() {
		for ; len(w.jobs) > 0; w.jobs = w.jobs[1:] {
			n.unlocked(w.jobs[0])
		}
	})
}

func (n *network) unlocked(f func()) {
	n.mu.Unlock()
	defer n.mu.Lock()
	f()
}

func (m *machine) Now() time.Duration { return m.net.now() }

func (m *machine) Late(time.Duration) time.Duration { return time.Duration(m.late.Load()) }

func (*machine) Assist(time.Duration) {}

func (m *machine) NewTimer(fire func()) endpoint.Timer {
	m.net.set(func() { m.timers++ })
	return &timer{machine: m, fire: fire}
}

// timer is an alarm.Timer: it rounds up to the grain, and may yet fire for a setting that has just been replaced.
type timer struct {
	machine *machine
	fire    func()
	setting int
	closed  bool
}

func (t *timer) Set(at time.Duration) {
	n := t.machine.net
	n.mu.Lock()
	defer n.mu.Unlock()
	assert.False(n.t, t.closed, "a closed timer was set")
	t.setting++
	setting := t.setting
	n.post((at + alarm.Grain - 1).Truncate(alarm.Grain), func() {
		if t.setting == setting && !t.closed {
			t.machine.firings++
			n.assign(&t.machine.ticker, t.fire)
		}
	})
}

func (t *timer) Close() {
	n := t.machine.net
	n.mu.Lock()
	defer n.mu.Unlock()
	assert.False(n.t, t.closed, "a timer was closed twice")
	t.closed = true
	t.machine.timers--
}
