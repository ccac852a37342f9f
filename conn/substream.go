package conn

import (
	"context"
	"fmt"
	"net"

	"github.com/qclimb/qclimb/internal/transport/endpoint"
	"github.com/qclimb/qclimb/internal/transport/protocol"
	"github.com/qclimb/qclimb/internal/transport/substream"
)

func init() {
	substream.Serve, substream.Open, substream.NoteRequest = serveSubstreams, openSubstream, noteRequest
	substream.ConnectionID = func(parent net.Conn) uint64 { return parent.(*Conn).shared().ID() }
	substream.ClosesInBackground = func(parent net.Conn) bool { return parent.(*Conn).setup.BackgroundClose }
}

// drain waits for adapters first, since they end by closing their streams.
func drain(ctx context.Context) error {
	if err := substream.Closed.Wait(ctx); err != nil {
		return err
	}
	if err := process.Drain(ctx); err != nil {
		return err
	}
	if lost := substream.Closed.TakeLost(); lost > 0 {
		return fmt.Errorf("closed HTTP/2 connections that ended with bytes undelivered: %d", lost)
	}
	return nil
}

// parentOf returns nil unless c is a stream of a multiplexed connection.
func parentOf(c net.Conn) (*Conn, *endpoint.Stream) {
	if parent, ok := c.(*Conn); ok && parent.shared() != nil {
		return parent, parent.carrier.(*endpoint.Stream)
	}
	return nil, nil
}

func serveSubstreams(c net.Conn, accept func(net.Conn)) bool {
	parent, driver := parentOf(c)
	if parent != nil {
		driver.ServeSubstreams(func(s *endpoint.Stream) {
			sub := parent.newSubstream(s)
			sub.observed.open()
			accept(sub)
		})
	}
	return parent != nil
}

func openSubstream(c net.Conn) net.Conn {
	parent, driver := parentOf(c)
	if parent == nil {
		return nil
	}
	s := driver.OpenSubstream()
	if s == nil {
		return nil
	}
	sub := parent.newSubstream(s)
	sub.observed.openLater()
	return sub
}

// noteRequest fails only on a closed substream, which its next Write reports.
func noteRequest(sub net.Conn, size int64) {
	_ = sub.(*Conn).update(func(s protocol.Stream) error {
		s.NoteRequest(size)
		return nil
	})
}

func (c *Conn) newSubstream(s *endpoint.Stream) *Conn {
	_, remote := s.Addresses()
	return c.setup.newConn(s, c.network, remote.Addr())
}
