package tunnel

import (
	"bufio"
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"time"

	"github.com/pires/go-proxyproto"
)

// The header of HAProxy's PROXY protocol passes beneath the HTTP/2 adapter, which must see the preface first.

const (
	headerTimeout = 5 * time.Second // the specification asks for at least 3
	maxV1Header   = 107             // by the specification
	v2FixedPart   = 16              // ends with the length of the rest
	maxV2Header   = 4096
)

var errNoHeader = errors.New("the stream does not begin with a PROXY header")

// sendHeader writes the header in one piece, as nginx requires.
func sendHeader(w io.Writer, version byte, r route) error {
	// A header has one family, and a listener on every address may not know which was dialled.
	if r.client.Addr().Is4() && !r.server.Addr().Is4() {
		r.server = netip.AddrPortFrom(netip.IPv4Unspecified(), r.server.Port())
	}
	_, err := proxyproto.HeaderProxyFromAddrs(version, net.TCPAddrFromAddrPort(r.client), net.TCPAddrFromAddrPort(r.server)).WriteTo(w)
	return err
}

// awaitHeader is readHeader, cut short by the timeout or by ctx.
func awaitHeader(ctx context.Context, conn net.Conn, own route, timeout time.Duration) (route, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, timeout, fmt.Errorf("no whole PROXY header came in %v", timeout))
	defer cancel()
	stop := context.AfterFunc(ctx, func() { _ = conn.SetReadDeadline(time.Unix(1, 0)) })
	r, err := readHeader(conn, own)
	if inTime := stop(); !inTime {
		return own, context.Cause(ctx)
	}
	return r, err
}

// readHeader returns the route that a header names. If that is no TCP client's, as in a proxy's health check, it returns own.
func readHeader(r io.Reader, own route) (route, error) {
	raw, err := takeHeader(r)
	if err != nil {
		return own, err
	}
	header, err := proxyproto.Read(bufio.NewReaderSize(bytes.NewReader(raw), len(raw)))
	if err != nil {
		return own, err
	}
	if client, server, ok := header.TCPAddrs(); ok && header.Command.IsProxy() {
		return newRoute(client, server), nil
	}
	return own, nil
}

// takeHeader reads a header's bytes and no more. The library would read ahead, and refuses a line that comes in pieces.
func takeHeader(r io.Reader) ([]byte, error) {
	raw, err := extend(nil, r, len(proxyproto.SIGV1))
	switch {
	case err != nil:
		return nil, err
	case bytes.Equal(raw, proxyproto.SIGV1):
		return takeV1(raw, r)
	case bytes.HasPrefix(proxyproto.SIGV2, raw):
		return takeV2(raw, r)
	}
	return nil, errNoHeader
}

func takeV1(raw []byte, r io.Reader) (_ []byte, err error) {
	for err == nil && raw[len(raw)-1] != '\n' {
		if len(raw) == maxV1Header {
			return nil, fmt.Errorf("the PROXY line is longer than %d bytes", maxV1Header)
		}
		raw, err = extend(raw, r, len(raw)+1)
	}
	return raw, err
}

func takeV2(raw []byte, r io.Reader) ([]byte, error) {
	raw, err := extend(raw, r, v2FixedPart)
	if err != nil {
		return nil, err
	}
	size := v2FixedPart + int(binary.BigEndian.Uint16(raw[v2FixedPart-2:]))
	switch {
	case !bytes.HasPrefix(raw, proxyproto.SIGV2):
		return nil, errNoHeader
	case size > maxV2Header:
		return nil, fmt.Errorf("the PROXY header has %d bytes, and the limit is %d", size, maxV2Header)
	}
	return extend(raw, r, size)
}

// extend reads until raw has size bytes.
func extend(raw []byte, r io.Reader, size int) ([]byte, error) {
	had := len(raw)
	raw = append(raw, make([]byte, size-had)...)
	if _, err := io.ReadFull(r, raw[had:]); err != nil {
		return nil, fmt.Errorf("the stream ended before a whole PROXY header: %w", err)
	}
	return raw, nil
}
