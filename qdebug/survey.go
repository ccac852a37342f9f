package qdebug

import (
	"bytes"
	"slices"

	"github.com/qclimb/qclimb/internal/status"
	"github.com/qclimb/qclimb/internal/transport/inspect"
)

// survey visits every connection once, and keeps only the rows that it will show.
func survey(query status.Query, ended []inspect.Flow) *status.Report {
	r := &status.Report{Version: status.Version, Listeners: []inspect.Listener{}}
	for l := range inspect.Listeners {
		r.Listeners = append(r.Listeners, *l)
	}
	slices.SortFunc(r.Listeners, func(a, b inspect.Listener) int { return a.Address.Compare(b.Address) })
	r.Listeners = r.Listeners[:min(len(r.Listeners), status.MaxLimit)]

	m := matcher{text: []byte(query.Match)}
	conns := ranking[inspect.Conn]{limit: query.Limit, key: query.Key(), id: func(c *inspect.Conn) *inspect.Identity { return &c.Identity }}
	flows := rankFlows(query.Limit)
	for i := range ended {
		if m.matches(&ended[i].Identity) {
			flows.add(&ended[i])
		}
	}
	for c := range inspect.Conns {
		if c.Transport == inspect.Stream {
			r.Streams++
		} else {
			r.Connections++
		}
		if m.matches(&c.Identity) {
			r.Matched++
			conns.add(c)
		}
		// A stream's latest flow is recorded only once the next begins, and one that is stuck never is.
		if f := &c.Flow; f.Size > 0 && f.Age < recentFor && m.matches(&f.Identity) {
			flows.add(f)
		}
	}
	r.Conns, r.Slowest = conns.best(), flows.best()
	return r
}

type matcher struct{ text, scratch []byte }

func (m *matcher) matches(id *inspect.Identity) bool {
	if len(m.text) == 0 {
		return true
	}
	b := append(id.Local.AppendTo(m.scratch[:0]), 0)
	b = id.Peer.AppendTo(b)
	for _, field := range [...]string{string(id.Transport), id.Name, id.Label} {
		b = append(append(b, 0), field...)
	}
	if id.TLS {
		b = append(b, "\x00TLS"...)
	}
	m.scratch = b
	return bytes.Contains(b, m.text)
}
