package h2

import "strings"

// maxPart bounds what an open stream keeps of each part of its request line. A label counts no further.
const maxPart = 256

// A Router returns the route that serves a request, or "" if the path names it best. It must not block.
type Router func(method, host, path string) string

// target is what a call asks for.
type target struct{ method, host, path string }

// newTarget keeps the path alone of a request's URI: a query differs from call to call, and may hold secrets.
func newTarget(method, host, uri string) target {
	path, _, _ := strings.Cut(uri, "?")
	if !strings.HasPrefix(path, "/") { // as a proxy is asked
		_, rest, _ := strings.Cut(path, "://")
		path = ""
		if at := strings.IndexByte(rest, '/'); at >= 0 {
			path = rest[at:]
		}
	}
	if len(uri) > maxPart {
		path = strings.Clone(path[:min(len(path), maxPart)])
	}
	return target{shorten(method), shorten(host), path}
}

func shorten(s string) string {
	if len(s) > maxPart {
		return strings.Clone(s[:maxPart])
	}
	return s
}

// target returns that of the request last decoded.
func (t *transcoder) target() target {
	return newTarget(t.value(":method"), t.value(":authority"), t.value(":path"))
}

// label names the call's flows for the predictor, as in "GET /items/{id}". The router may be nil.
func (t target) label(router Router) string {
	if t.path == "" {
		return t.method
	}
	if router != nil {
		if route := router(t.method, t.host, t.path); route != "" {
			return t.method + " " + route
		}
	}
	return t.method + " " + t.path
}

// readTarget decodes a header block from the client. It must see them all, since each may change HPACK's table.
// A bad one ends the labels and nothing else, for the stack is the judge of it.
func (r *receiver) readTarget(f frame) target {
	if r.requests == nil {
		return target{}
	}
	if err := r.requests.decode(f); err != nil {
		r.requests = nil
		return target{}
	}
	defer r.requests.trim() // the client may never send another
	return r.requests.target()
}

// heard counts the peer's latest run of DATA on a stream, which the stream's next message answers.
type heard struct {
	bytes    int64
	answered bool
}

func (h *heard) add(f frame) {
	if f.kind() != typeData || f.length() == 0 {
		return
	}
	if h.answered {
		*h = heard{}
	}
	h.bytes += int64(len(f.content()))
}

// take gives the count to one flow alone.
func (h *heard) take() int64 {
	bytes := h.bytes
	h.bytes = 0
	return bytes
}
