package conn

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/tls"
	"encoding/binary"
	"errors"
	"fmt"
	"log/slog"
	"reflect"
	"runtime"
	"sync"
	"time"

	"github.com/qclimb/qclimb/congestion"
	"github.com/qclimb/qclimb/internal/transport/endpoint"
	"github.com/qclimb/qclimb/internal/transport/fallback"
	"github.com/qclimb/qclimb/internal/transport/flow"
	"github.com/qclimb/qclimb/internal/transport/protocol"
	"github.com/qclimb/qclimb/internal/transport/protocol/host"
	"github.com/qclimb/qclimb/internal/transport/protocol/path"
	"github.com/qclimb/qclimb/internal/transport/protocol/stream"
	"github.com/qclimb/qclimb/internal/transport/udpio"
	"github.com/qclimb/qclimb/internal/transport/wire"
	"github.com/qclimb/qclimb/predict"
	"github.com/qclimb/qclimb/priority"
)

const (
	defaultBuffer      = 4 << 20
	defaultPeerTimeout = 30 * time.Second
	minPeerTimeout     = 100 * time.Millisecond
	minKeepAlive       = 10 * time.Millisecond
	maxSpin            = time.Millisecond
	maxPeerTimeout     = 365 * 24 * time.Hour

	// socketBuffer is asked of the kernel for receiving. It is a bound, and costs nothing while empty.
	socketBuffer = 4 << 20
	// Dialled connections that outlive their Close take at most a quarter of the process's descriptors, and maxOrphans.
	maxOrphans = 4096
)

// Config holds the settings of a connection. The zero value suits most users.
// The two ends must agree only on having TLS, though hosts that share a switch should share a Policy.
type Config struct {
	// TLS, if not nil, encrypts and authenticates every packet. It is TLS 1.3 by crypto/tls, and the peer must have it too.
	// A dial returns once the listener is verified, and its ServerName defaults to the dialled host. A listener shakes hands by
	// itself, and Accept returns only those that have succeeded. With TCPFallback, plain TCP carries ordinary TLS.
	TLS *tls.Config

	// Policy maps flows to switch queues.
	Policy priority.Policy

	// PolicyFile names a file to take the policy from instead, as "qclimb thresholds" writes it.
	// While connections are writing it is read again every second, and they follow it.
	// A file that has become bad is logged, and the last good policy stays.
	PolicyFile string

	// Predictor bounds the size of each flow as it begins. Nil means [predict.Default].
	Predictor *predict.Predictor

	// Congestion makes the controller for each connection. It is told of every ECN mark, and its window is
	// one bound among those that the hosts set. Nil means [congestion.NewDCTCP], spared the marks that a
	// flow gets for a backlog which it overtakes.
	Congestion func() congestion.Controller

	// PeerTimeout is how long a peer may be silent before a dial or a connection fails with
	// ETIMEDOUT. A peer that is asked late has nearly half of it to answer. Zero means 30 s.
	PeerTimeout time.Duration

	// KeepAlive is the silence after which an idle connection asks after its peer, from 10 ms. Zero means
	// half of PeerTimeout, and a negative value means never. A dialler that awaits an answer asks every second in any case.
	KeepAlive time.Duration

	// TCPFallback has a listener also accept plain TCP on its port number. A dialler then uses plain TCP if UDP is
	// refused or gets no answer in 100 ms. It remembers that for the address, and tries UDP again after 1 to 32 s.
	TCPFallback bool

	// BackgroundClose makes Close return nil at once, as TCP's does. The program must then call [Drain] before it exits.
	BackgroundClose bool

	// FixedAddress has a listener reset a connection whose dialler changes its address or port, as
	// happens with TCP. Set it if you decide what a peer may do by its address at Accept.
	FixedAddress bool

	// SendBuffer and ReceiveBuffer bound the bytes that a connection holds unacknowledged
	// and unread, from 16 KiB to 1 GiB. Only bytes really held take memory. Zero means up to 4 MiB:
	// once other connections hold 16 MiB, a buffer is that large only while its bytes keep moving.
	SendBuffer, ReceiveBuffer int

	// MTU bounds the size of IP packets, from 576 to 9000. A connection starts at 1500 or
	// less, and finds what its path carries. Zero means 9000.
	MTU int

	// Spin has a blocked call keep reading the socket for so long before it sleeps, up to 1 ms. An answer that comes in that time
	// wakes no thread, but the wait takes a core. So calls spin only while few connections are in use: one for every four cores. It needs Linux.
	Spin time.Duration

	// Scheduler, if not nil, orders the flows that peers begin with [Conn.ScheduleFlow].
	Scheduler *Scheduler

	// Observer, if not nil, is told of each connection and flow.
	Observer Observer

	// Logger hears of connections, paths and limits. Nil means silence. Records are
	// handled in the background, so they may come out of order, or not at all if the process exits.
	Logger *slog.Logger
}

// These are shared by all the process's connections.
var (
	process = &endpoint.Host{Clock: endpoint.SystemClock{}, MaxOrphans: min(udpio.MaxDescriptors()/4, maxOrphans)}
	// Quick retries that are not earned cost about 1% of the processors at most.
	retryBudget = host.NewRetryBudget(500 * runtime.GOMAXPROCS(0))
	// Each listener has a budget of its own.
	dialledMemory = host.Memory{Limit: defaultMaxBuffered}
	flowSizes     flow.Host
	tcpPeers      fallback.Memory
)

// setup is a checked Config.
type setup struct {
	endpoint.Config
	predictor   *predict.Predictor // nil if predictions would go unused
	observer    Observer           // may be nil
	tcpFallback bool
}

func (c *Config) compile(ctx context.Context) (*setup, error) {
	rules, err := c.rules()
	if err != nil {
		return nil, err
	}
	s := &setup{predictor: c.Predictor, observer: c.Observer, tcpFallback: c.TCPFallback, Config: endpoint.Config{
		Host: hostOf(ctx), MTU: cmp.Or(c.MTU, path.MaxMTU), Logger: c.Logger, BackgroundClose: c.BackgroundClose, Spin: c.Spin, TLS: c.TLS,
		Policy: func(time.Duration) *flow.Rules { return rules },
		Settings: protocol.Settings{
			Retries:       host.Retries{Budget: retryBudget, PeerTimeout: cmp.Or(c.PeerTimeout, defaultPeerTimeout)},
			NewController: c.Congestion, Unguessable: unguessable, FlowSizes: &flowSizes,
			KeepAlive: c.KeepAlive, FixedAddress: c.FixedAddress,
			WallClock:  time.Duration(time.Now().UnixNano()) - process.Now(),
			SendBuffer: cmp.Or(c.SendBuffer, defaultBuffer), ReceiveBuffer: cmp.Or(c.ReceiveBuffer, defaultBuffer),
			FixedSend: c.SendBuffer != 0, FixedReceive: c.ReceiveBuffer != 0, Memory: &dialledMemory,
		},
	}}
	if c.PolicyFile != "" {
		if c.hasPolicy() {
			return nil, errors.New("both Policy and PolicyFile are set; choose one")
		}
		file, err := openPolicyFile(c.PolicyFile)
		if err != nil {
			return nil, err
		}
		s.Policy = func(now time.Duration) *flow.Rules { return file.current(now, s.Logger) }
	}
	s.Rules = s.Policy(process.Now())
	if s.predictor == nil && !rules.IgnorePredictions && rules.Queues > 1 {
		s.predictor = predict.Default()
	}
	if c.KeepAlive > 0 {
		if err := within("KeepAlive", c.KeepAlive, minKeepAlive, maxPeerTimeout); err != nil {
			return nil, err
		}
	}
	s.Scheduler, err = c.Scheduler.receiver()
	return s, cmp.Or(
		within("SendBuffer", s.SendBuffer, stream.MinBuffer, wire.MaxWindow),
		within("ReceiveBuffer", s.ReceiveBuffer, stream.MinBuffer, wire.MaxWindow),
		within("PeerTimeout", s.PeerTimeout, minPeerTimeout, maxPeerTimeout),
		within("Spin", c.Spin, 0, maxSpin),
		within("MTU", s.MTU, path.MinMTU, path.MaxMTU),
		err,
	)
}

// defaultRules are shared, or each dial would compile and keep its own.
var defaultRules = sync.OnceValues(func() (*flow.Rules, error) { return flow.NewRules(priority.Policy{}) })

func (c *Config) hasPolicy() bool { return !reflect.ValueOf(&c.Policy).Elem().IsZero() }

func (c *Config) rules() (*flow.Rules, error) {
	if c.hasPolicy() {
		return flow.NewRules(c.Policy)
	}
	return defaultRules()
}

func hostOf(ctx context.Context) *endpoint.Host { return cmp.Or(endpoint.HostFrom(ctx), process) }

// tcpKeepAlive is the KeepAlive of a net.Dialer or net.ListenConfig.
func (s *setup) tcpKeepAlive() time.Duration { return cmp.Or(s.KeepAlive, s.PeerTimeout/2) }

func within[T int | int64 | time.Duration](field string, value, low, high T) error {
	if value < low || value > high {
		return fmt.Errorf("%s is %v, but must be from %v to %v", field, value, low, high)
	}
	return nil
}

func unguessable() uint64 {
	var b [8]byte
	_, _ = rand.Read(b[:]) // never fails
	return binary.BigEndian.Uint64(b[:])
}
