package capture

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"time"
)

// Flow is what one end of a connection sent between two turns or idle gaps.
type Flow struct {
	Time time.Duration // since 1970
	Peer string        // the server's IP:port for a client's flow, and the client's IP for a server's
	Size int64

	// These are 0 if the capture does not show them.
	FirstWrite int64 // the length of its first segment
	Request    int64 // the size of the flow that it answers
}

// generation is how many other connections may send while a silent one is sure to be remembered.
const generation = 1 << 16

// Flows returns the TCP and qclimb flows in a capture, from one to maxFlows, in order of time.
// None is larger than maxSize. The warnings say what the flows lack. The package's comment gives the rules.
func Flows(file io.Reader, maxFlows int, maxSize int64) (flows []Flow, warnings []string, err error) {
	r, err := NewReader(file)
	if err != nil {
		return nil, nil, err
	}
	f := &finder{servers: map[netip.AddrPort]bool{}, skipped: &r.skipped}
	if err := f.read(r, maxFlows); err != nil {
		return nil, nil, err
	}
	switch {
	case len(f.flows) > maxFlows:
		return nil, nil, fmt.Errorf("more than the limit of %d flows: use a part of the capture", maxFlows)
	case slices.ContainsFunc(f.flows, func(f Flow) bool { return f.Size > maxSize }):
		return nil, nil, fmt.Errorf("a flow is over the limit of %d bytes: filter its connection out of the capture", maxSize)
	case len(f.flows) == 0 && r.unknownLink != nil:
		return nil, nil, r.unknownLink
	case len(f.flows) == 0:
		return nil, nil, r.skipped.noData(r.frames)
	}
	slices.SortFunc(f.flows, func(a, b Flow) int {
		return cmp.Or(cmp.Compare(a.Time, b.Time), cmp.Compare(a.Peer, b.Peer), cmp.Compare(a.Size, b.Size))
	})
	return f.flows, f.warnings(r), nil
}

// A finder follows a capture's connections and gathers their flows.
type finder struct {
	recent, older map[key]*connection
	servers       map[netip.AddrPort]bool // that have answered a SYN
	flows         []Flow
	padded        []byte
	skipped       *skips // the reader's
	unseen
}

// A key is a TCP connection's two ends, the lesser first, or a qclimb connection's ID.
type key struct {
	a, b netip.AddrPort
	id   uint64
}

// read stops early once it has more than maxFlows.
func (f *finder) read(r *Reader, maxFlows int) error {
	for len(f.flows) <= maxFlows {
		p, err := r.Next()
		switch {
		case errors.Is(err, io.EOF):
			f.age()
			f.age()
			return nil
		case err != nil:
			return err
		case p.TCP != nil:
			f.takeTCP(p)
		default:
			if err := f.takeUDP(p); err != nil {
				return err
			}
		}
	}
	return nil
}

// find returns the connection with a key, or nil.
func (f *finder) find(k key) *connection {
	c := f.recent[k]
	if c == nil {
		c = f.older[k]
		if c != nil {
			delete(f.older, k)
			f.keep(k, c)
		}
	}
	return c
}

// open begins a connection, in place of any that find has just returned for the key.
func (f *finder) open(k key, client, server netip.AddrPort) *connection {
	if old := f.recent[k]; old != nil {
		f.finish(old)
	}
	c := newConnection(client, server, &f.flows)
	f.keep(k, c)
	return c
}

func (f *finder) keep(k key, c *connection) {
	if f.recent == nil || len(f.recent) >= generation && f.recent[k] == nil {
		f.age()
	}
	f.recent[k] = c
}

func (f *finder) finish(c *connection) {
	c.fromClient.finish()
	c.fromServer.finish()
	if c.genuine {
		f.unseen = unseen{f.missed + c.missed, f.leftOut + c.leftOut, f.leaps + c.leaps}
	} else {
		f.skipped[otherUDP] += c.dataPackets
	}
}

// age forgets the connections that have been silent since it was last called.
func (f *finder) age() {
	for _, c := range f.older {
		f.finish(c)
	}
	f.recent, f.older = map[key]*connection{}, f.recent
}
