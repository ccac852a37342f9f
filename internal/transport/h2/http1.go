package h2

import (
	"bytes"
	"slices"
	"strings"
)

// maxHead is how far into a read or a write an HTTP/1 head is looked for.
const maxHead = 8 << 10

// http1 takes sizes, levels and labels from the HTTP/1 messages that pass through. A call has its connection to itself there,
// so they apply to the parent. It looks only at the start of each read and write, where stacks put a
// head, and parses no bodies: a head that it misses or imagines changes a priority and nothing else.
type http1 struct {
	levels levels
	asked  []byte // the method and path that the parent is labelled for
	body   int64  // the Content-Length of the head just written; no body need follow, as in a reply to HEAD
	left   int64  // of the flow that was declared
	stub   []byte // the last read, if it was too short to judge
}

func (h *http1) onWrite(parent carrier, role role, p []byte) {
	flow := h.body
	h.body = 0
	if h.left <= 0 && isHead(p, role) {
		flow = h.onHead(p)
		if role == client {
			h.onRequest(parent, nil, p)
		}
	}
	if flow > 0 {
		h.left = flow
		_ = parent.BeginFlow(flow) // the Write meets the same error
	}
	h.left = max(h.left-int64(len(p)), 0)
}

// onHead returns the size of the flow that p begins, or 0 if p holds none of the body or all of it.
func (h *http1) onHead(p []byte) int64 {
	head, body, _ := bytes.Cut(p, []byte("\r\n\r\n"))
	length := parseLength(string(headerValue(head, "content-length")))
	if len(body) == 0 {
		h.body = length
	}
	if len(body) == 0 || length <= int64(len(body)) {
		return 0
	}
	return int64(len(p)-len(body)) + length
}

// onRead joins a short read to the next, because net/http reads a few bytes alone to look for the preface or for the end.
func (h *http1) onRead(parent carrier, router Router, p []byte) {
	if len(h.stub) > 0 {
		p, h.stub = slices.Concat(h.stub, p[:min(len(p), maxHead)]), nil
	}
	if len(p) < len(preface) && bytes.IndexByte(p, '\n') < 0 {
		h.stub = bytes.Clone(p)
	}
	h.onRequest(parent, router, p)
}

func (h *http1) onRequest(parent carrier, router Router, p []byte) {
	if !isHead(p, client) {
		return
	}
	head, _, _ := bytes.Cut(p[:min(len(p), maxHead)], []byte("\r\n\r\n"))
	if l := parseLevels(string(headerValue(head, LevelsHeader))); l != h.levels {
		h.levels = l
		l.apply(parent)
	}
	h.label(parent, router, head)
}

// label does nothing for a call like the last.
func (h *http1) label(parent carrier, router Router, head []byte) {
	line, _, _ := bytes.Cut(head, []byte(" HTTP/1.1"))
	asked, _, _ := bytes.Cut(line, []byte("?"))
	if bytes.Equal(asked, h.asked) {
		return
	}
	h.asked = append(h.asked[:0], asked...)
	method, uri, _ := strings.Cut(string(asked), " ")
	var host string
	if router != nil {
		host = string(headerValue(head, "host"))
	}
	_ = parent.SetLabel(newTarget(method, host, uri).label(router)) // the Write meets the same error
}

func isHead(p []byte, from role) bool {
	if from == server {
		return bytes.HasPrefix(p, []byte("HTTP/1."))
	}
	line, _, _ := bytes.Cut(p[:min(len(p), maxHead)], []byte("\n"))
	return bytes.HasSuffix(line, []byte(" HTTP/1.1\r"))
}

func headerValue(head []byte, name string) []byte {
	for line := range bytes.Lines(head) {
		if len(line) > len(name) && line[len(name)] == ':' && bytes.EqualFold(line[:len(name)], []byte(name)) {
			return bytes.TrimSpace(line[len(name)+1:])
		}
	}
	return nil
}
