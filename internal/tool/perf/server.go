package perf

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"sync"
	"syscall"
	"time"

	"github.com/qclimb/qclimb"
	"github.com/qclimb/qclimb/internal/tool/perf/probe"
	"github.com/qclimb/qclimb/internal/transport/endpoint"
	"github.com/qclimb/qclimb/internal/transport/udpio"
	"github.com/qclimb/qclimb/priority"
)

const (
	// spareConns are beyond the limit, so that a busy server can say that it is.
	spareConns = 256
	// overtime lets the client's clock end a test first.
	overtime = 100 * time.Millisecond
	// portTries bounds the search for a port number that is free for both UDP and TCP.
	portTries = 8
)

// Limits bound what clients can ask of a server.
type Limits struct {
	Duration    time.Duration // of one test
	Connections int           // of all tests together
}

// Server serves tests and probes on one UDP port, and flows on the TCP port of that number too.
type Server struct {
	// NoProbes is why the doctor's probes go unanswered, or nil.
	NoProbes error
	// NoTCP is why flows are refused, or nil.
	NoTCP error

	listener    net.Listener
	tcp         *tcpListener
	probes      *probe.Responder
	limits      Limits
	slots       chan struct{}
	unscheduled *unscheduledClients
}

// Listen opens the port. The policy file may be empty, and tlsConfig nil. TLS covers tests, and not probes.
func Listen(ctx context.Context, address, policyFile string, tlsConfig *tls.Config, limits Limits) (*Server, error) {
	var raw syscall.RawConn
	config := qclimb.ListenConfig{
		Config:   qclimb.Config{PolicyFile: policyFile, PeerTimeout: setupTime, TLS: tlsConfig},
		MaxConns: limits.Connections + spareConns,
		Control:  func(_, _ string, c syscall.RawConn) error { raw = c; return nil },
	}
	unscheduled := &unscheduledClients{tests: map[netip.Addr]int{}}
	host := &endpoint.Host{Clock: endpoint.SystemClock{}, UnscheduledPeer: unscheduled.has, Shards: 1} // sharePort counts on one socket
	s := &Server{limits: limits, slots: make(chan struct{}, limits.Connections), unscheduled: unscheduled}
	_, port, _ := net.SplitHostPort(address)
	for try := 1; ; try++ {
		var err error
		if s.listener, err = config.Listen(endpoint.WithHost(ctx, host), "udp", address); err != nil {
			return nil, err
		}
		s.tcp, s.NoTCP = listenTCP(ctx, s.Addr(), tlsConfig, config.MaxConns)
		if s.NoTCP == nil || port != "0" || try == portTries {
			break
		}
		s.listener.Close()
	}
	s.probes, s.NoProbes = sharePort(ctx, raw, s.Addr())
	return s, nil
}

// Addr returns the address that the server is bound to.
func (s *Server) Addr() netip.AddrPort { return s.listener.Addr().(*net.UDPAddr).AddrPort() }

// Serve runs until ctx ends, and then frees the port. It tells ended of each connection, one call at a time.
func (s *Server) Serve(ctx context.Context, ended func(Served)) error {
	var running sync.WaitGroup
	defer running.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	running.Go(func() {
		<-ctx.Done()
		s.listener.Close()
		if s.probes != nil {
			s.probes.Close()
		}
	})
	if s.probes != nil {
		running.Go(func() { _ = s.probes.Serve() }) // tests can go on without
	}
	var telling sync.Mutex
	serve := func(c conn) {
		served := s.serve(ctx, c)
		telling.Lock()
		defer telling.Unlock()
		ended(served)
	}
	if s.tcp != nil {
		running.Go(func() { s.tcp.serve(ctx, serve) })
	}
	for {
		c, err := s.listener.Accept()
		if ctx.Err() != nil && err != nil {
			return nil
		} else if err != nil {
			return err
		}
		running.Go(func() { serve(c.(*qclimb.Conn)) })
	}
}

// conn is a *qclimb.Conn or a tcpConn.
type conn interface {
	net.Conn
	Abort() error
}

func (s *Server) serve(ctx context.Context, c conn) Served {
	_, overTCP := c.(tcpConn)
	served := Served{Version: reportVersion, Client: c.RemoteAddr().String(), TCP: overTCP}
	defer context.AfterFunc(ctx, func() { _ = c.Abort() })()
	defer c.Close() // a refusal is sent at best effort
	_ = c.SetDeadline(time.Now().Add(setupTime))
	r, err := readLine[request](c)
	if err == nil {
		err = s.admit(r, overTCP)
	}
	if err != nil {
		served.Error = err.Error()
		_ = writeLine(c, reply{Version: version, Refusal: served.Error})
		return served
	}
	defer func() { <-s.slots }()
	// What is still unsent at the end is of no use, and would keep the path loaded.
	defer c.Abort() //nolint:errcheck // it may have ended already
	if r.Unscheduled && !overTCP {
		remove := s.unscheduled.add(c.RemoteAddr().(*net.UDPAddr).AddrPort().Addr())
		defer remove()
	}
	served.Mode = r.Mode
	if err = writeLine(c, reply{Version: version, Leveled: r.Level != nil}); err == nil {
		_, err = io.ReadFull(c, make([]byte, 1))
	}
	if err != nil {
		served.Error = "the client never started its test"
		return served
	}
	_ = c.SetDeadline(time.Now().Add(r.Duration + overtime))
	if r.Mode == Flows {
		served.Figures, err = serveFlows(c)
	} else {
		served.Figures, err = runTest(ctx, c.(*qclimb.Conn), r)
	}
	if err != nil && !errors.Is(err, os.ErrDeadlineExceeded) && !peerLeft(err) {
		served.Error = err.Error()
	}
	return served
}

// admit takes a slot, unless it returns an error.
func (s *Server) admit(r request, overTCP bool) error {
	switch {
	case r.Version != version:
		return fmt.Errorf("the server speaks version %d of qclimb perf, not %d", version, r.Version)
	case r.Mode != Send && r.Mode != Receive && r.Mode != RoundTrip && r.Mode != Flows:
		return errors.New(unknownMode)
	case overTCP && r.Mode != Flows:
		return errors.New("the server takes only the mode flows over TCP")
	case r.Mode == Flows && s.NoTCP != nil:
		return fmt.Errorf("the server could not open its TCP port, so run it on another: %w", s.NoTCP)
	case r.Duration <= 0 || r.Duration > s.limits.Duration:
		return fmt.Errorf("a test may last up to %v, not %v: shorten it, or raise the server's --max-duration", s.limits.Duration, r.Duration)
	case r.Mode == RoundTrip && (r.Size < 1 || r.Size > MaxSize):
		return fmt.Errorf("a message may have 1 to %d bytes, not %d", MaxSize, r.Size)
	case r.Level != nil && (*r.Level < 0 || *r.Level >= priority.MaxQueues):
		return fmt.Errorf("a level is from 0 to %d, not %d", priority.MaxQueues-1, *r.Level)
	case r.Rate != 0 && r.Rate < MinRate:
		return fmt.Errorf("a connection's rate must be %d bit/s or more", MinRate)
	}
	select {
	case s.slots <- struct{}{}:
		return nil
	default:
		return fmt.Errorf("all %d of the server's connections are in use: wait, use fewer, or raise its --max-connections", s.limits.Connections)
	}
}

func runTest(ctx context.Context, c *qclimb.Conn, r request) (*Figures, error) {
	m := newMeter(r.Mode.mirrored(), c)
	var err error
	switch r.Mode {
	case Send:
		err = drain(c)
	case Receive:
		err = pour(ctx, c, r)
	case RoundTrip:
		err = echo(c, r.Size)
	}
	_, total := m.read()
	return &total, err
}

func peerLeft(err error) bool {
	return errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, udpio.ErrBrokenPipe) || errors.Is(err, udpio.ErrReset)
}

// mirrored is what the server does with the bulk of the bytes.
func (m Mode) mirrored() Mode {
	if m == Receive {
		return Send
	}
	return Receive
}
