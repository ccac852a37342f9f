package perf

import (
	"context"
	"crypto/tls"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"time"

	"github.com/qclimb/qclimb"
)

// Transport is what carries a FlowConn.
type Transport string

// The transports, as a reader knows them.
const (
	TCP    Transport = "TCP"
	Qclimb Transport = "qclimb"
)

// reachTime bounds the opening of a FlowConn.
const reachTime = 5 * time.Second

// FlowServer says how to open connections in the mode Flows.
type FlowServer struct {
	Address    string
	Duration   time.Duration // for which the server keeps each connection
	PolicyFile string
	TLS        *tls.Config // nil means plaintext
}

// FlowConn fetches flows, one at a time. Only Abort may be called concurrently.
type FlowConn struct {
	conn conn
	buf  []byte
}

// unreachedError is from a transport that brought no perf server's answer.
type unreachedError struct{ error }

// Reach opens a connection over each transport, to one IP address, which the result has for further dials.
// If a transport does not get through, the error names it.
func (s FlowServer) Reach(ctx context.Context) (resolved FlowServer, overTCP, overQclimb *FlowConn, err error) {
	// qclimb goes first, since only over it can an older server say that it is one.
	overQclimb, err = s.Dial(ctx, Qclimb)
	if udp, ok := errors.AsType[unreachedError](err); ok {
		return s, nil, nil, s.explainUDP(ctx, udp)
	} else if err != nil {
		return s, nil, nil, err
	}
	resolved = s
	resolved.Address = overQclimb.conn.RemoteAddr().String()
	overTCP, err = resolved.Dial(ctx, TCP)
	if tcp, ok := errors.AsType[unreachedError](err); ok {
		err = fmt.Errorf("%s answers over UDP, but not over TCP: %w\nLet that TCP port through", s.Address, tcp)
	}
	if err != nil {
		overQclimb.Abort()
		return s, nil, nil, err
	}
	return resolved, overTCP, overQclimb, nil
}

func (s FlowServer) explainUDP(ctx context.Context, udp error) error {
	c, err := s.Dial(ctx, TCP)
	if tcp, ok := errors.AsType[unreachedError](err); ok {
		return fmt.Errorf("no perf server reached at %s over UDP (%w) or TCP (%w)\n"+
			"Run 'qclimb perf server --listen :PORT' there, and let that port through for both", s.Address, udp, tcp)
	}
	if err == nil {
		c.Abort()
	}
	return fmt.Errorf("%s answers over TCP, but not over UDP: %w\nLet that UDP port through", s.Address, udp)
}

// Dial opens a connection, and starts the server's clock for it.
func (s FlowServer) Dial(ctx context.Context, over Transport) (*FlowConn, error) {
	deadline := time.Now().Add(reachTime)
	dialling, cancel := context.WithDeadline(ctx, deadline)
	defer cancel()
	c, err := s.dial(dialling, over)
	if err != nil {
		return nil, err
	}
	defer context.AfterFunc(ctx, func() { _ = c.Abort() })()
	_ = c.SetDeadline(deadline)
	if err := s.greet(c); err != nil {
		_ = c.Abort()
		return nil, err
	}
	_ = c.SetDeadline(time.Time{})
	return &FlowConn{c, make([]byte, blockSize)}, nil
}

func (s FlowServer) dial(ctx context.Context, over Transport) (conn, error) {
	if over == TCP {
		c, err := dialTCP(ctx, s.Address, s.TLS)
		if err != nil {
			return nil, unreachedError{err}
		}
		return c, nil
	}
	dialer := qclimb.Dialer{Config: qclimb.Config{PolicyFile: s.PolicyFile, PeerTimeout: setupTime, TLS: s.TLS}}
	c, err := dialer.DialContext(ctx, "udp", s.Address)
	if err == nil {
		return c.(*qclimb.Conn), nil
	}
	if errors.As(err, new(*net.DNSError)) {
		return nil, err
	}
	if explained := explainTLS(s.Address, err); explained != nil {
		return nil, explained
	}
	return nil, unreachedError{err}
}

func (s FlowServer) greet(c conn) error {
	if err := writeLine(c, request{Version: version, Mode: Flows, Duration: s.Duration}); err != nil {
		return unreachedError{err}
	}
	r, err := readLine[reply](c)
	switch {
	case err != nil:
		return unreachedError{err}
	case r.Refusal == unknownMode:
		return fmt.Errorf("the perf server at %s is too old to compare with TCP: run this version of qclimb there", s.Address)
	case r.Refusal != "":
		return fmt.Errorf("%s refused the test: %s", s.Address, printable(r.Refusal))
	case r.Version != version:
		return unreachedError{errForeign}
	}
	_, err = c.Write([]byte{'\n'})
	return err
}

// Fetch asks for a flow of 1 to MaxFlow bytes and reads it, calling arrived after each read.
func (c *FlowConn) Fetch(size int, arrived func(bytes int)) error {
	if err := c.ask(size); err != nil {
		return err
	}
	for size > 0 {
		n, err := c.conn.Read(c.buf[:min(size, len(c.buf))])
		size -= n
		arrived(n)
		if err != nil && size > 0 {
			return explainEnd(err)
		}
	}
	return nil
}

// Usage asks for the server's.
func (c *FlowConn) Usage() (u Usage, err error) {
	if err := c.ask(0); err != nil {
		return u, err
	}
	err = binary.Read(c.conn, binary.BigEndian, &u)
	return u, explainEnd(err)
}

func (c *FlowConn) ask(size int) error {
	_, err := c.conn.Write(binary.BigEndian.AppendUint32(c.buf[:0], uint32(size)))
	return explainEnd(err)
}

// Abort ends the connection, and any call that is using it.
func (c *FlowConn) Abort() { _ = c.conn.Abort() }
