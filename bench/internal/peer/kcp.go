package peer

import (
	"context"
	"errors"
	"net"

	"github.com/xtaci/kcp-go/v5"
)

// kcpPeer is kcp-go with neither encryption nor error correction.
type kcpPeer struct{}

func (kcpPeer) Name() string { return "kcp-go" }

func (kcpPeer) Dial(_ context.Context, address string) (net.Conn, error) {
	session, err := kcp.DialWithOptions(address, nil, 0, 0)
	if err != nil {
		return nil, err
	}
	if err := errors.Join(session.SetReadBuffer(socketBuffer), session.SetWriteBuffer(socketBuffer)); err != nil {
		return nil, errors.Join(err, session.Close())
	}
	return tuneKCP(session), nil
}

func (kcpPeer) Listen(address string) (net.Listener, error) {
	listener, err := kcp.ListenWithOptions(address, nil, 0, 0)
	if err != nil {
		return nil, err
	}
	if err := errors.Join(listener.SetReadBuffer(socketBuffer), listener.SetWriteBuffer(socketBuffer)); err != nil {
		return nil, errors.Join(err, listener.Close())
	}
	return kcpListener{listener}, nil
}

type kcpListener struct{ *kcp.Listener }

func (l kcpListener) Accept() (net.Conn, error) {
	session, err := l.AcceptKCP()
	if err != nil {
		return nil, err
	}
	return tuneKCP(session), nil
}

// tuneKCP sets the fastest mode that KCP documents, with full-sized packets.
func tuneKCP(session *kcp.UDPSession) net.Conn {
	const noDelay, intervalMillis, resendAfterAcks, noCongestionControl = 1, 10, 2, 1
	const windowPackets = 1024
	session.SetNoDelay(noDelay, intervalMillis, resendAfterAcks, noCongestionControl)
	session.SetWindowSize(windowPackets, windowPackets)
	session.SetMtu(segmentSize)
	return session
}
