// Package apps measures small HTTP/1.1 and gRPC calls behind bulk downloads, through a kernel switch.
//
// A trial is one pattern over one transport. It has a switch of its own, a client process on
// host 0 and a server process on host 1.
package apps

import (
	"fmt"
	"strings"
)

// Pattern is a way for an application to arrange its small calls and its downloads.
type Pattern struct {
	Name, About string
	GRPC        bool // or else HTTP/1.1
	Alone       bool // there are no downloads
	Shared      bool // downloads use the same client as small calls
	Windowed    bool // the client fixes HTTP/2's window
	Declared    bool // the server tells qclimb which flows are large
}

// Patterns returns them all.
func Patterns() []Pattern {
	return []Pattern{
		{Name: "http-alone", About: "HTTP/1.1 with no downloads", Alone: true},
		{Name: "http-shared", About: "downloads from the same pool of connections", Shared: true},
		{Name: "http-declared", About: "the same, and their handler calls BeginFlowAtLeast", Shared: true, Declared: true},
		{Name: "http-separate", About: "downloads from a pool of their own"},
		{Name: "grpc-alone", About: "gRPC with no downloads", GRPC: true, Alone: true},
		{Name: "grpc-shared", About: "downloads as streams on the same HTTP/2 connection", GRPC: true, Shared: true},
		{Name: "grpc-windowed", About: "the same, with HTTP/2's window fixed at 64 KiB", GRPC: true, Shared: true, Windowed: true},
		{Name: "grpc-separate", About: "downloads on a connection of their own", GRPC: true},
		{Name: "grpc-declared", About: "the same, declared endless when it is accepted", GRPC: true, Declared: true},
	}
}

func findPattern(name string) (Pattern, error) {
	var names []string
	for _, p := range Patterns() {
		if p.Name == name {
			return p, nil
		}
		names = append(names, p.Name)
	}
	return Pattern{}, fmt.Errorf("no pattern is called %q: use %s", name, strings.Join(names, ", "))
}

func (p Pattern) library() library {
	if p.GRPC {
		return grpcLibrary{windowed: p.Windowed}
	}
	return httpLibrary{}
}
