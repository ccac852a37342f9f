// Package status is the report that package qdebug serves and "qclimb top" reads, and its tables.
package status

import (
	"fmt"
	"maps"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/qclimb/qclimb/internal/transport/inspect"
)

// Version changes only if an older reader would be misled.
const Version = 1

// How many rows each list has.
const (
	DefaultLimit = 50
	MaxLimit     = 1000
)

// Report is one process's.
type Report struct {
	Version     int `json:"qclimb"`
	Connections int `json:"connections"`
	Streams     int `json:"streams"`
	Matched     int `json:"matched"` // of both

	Listeners []inspect.Listener `json:"listeners"`
	Conns     []inspect.Conn     `json:"conns"`
	Slowest   []inspect.Flow     `json:"slowest"`
}

// Query chooses a report's rows.
type Query struct {
	Sort  string // one of Sorts
	Match string // text in an address, transport, name or label
	Limit int
}

// DefaultQuery is what a bare URL gets.
var DefaultQuery = Query{Sort: "waited", Limit: DefaultLimit}

var keys = map[string]func(*inspect.Conn) int64{
	"waited":   func(c *inspect.Conn) int64 { return int64(c.Waits.Total()) },
	"backlog":  func(c *inspect.Conn) int64 { return c.Backlog },
	"rtt":      func(c *inspect.Conn) int64 { return int64(c.RTT) },
	"lost":     func(c *inspect.Conn) int64 { return int64(c.Lost) },
	"sent":     func(c *inspect.Conn) int64 { return int64(c.Sent) },
	"received": func(c *inspect.Conn) int64 { return int64(c.Received) },
}

// Sorts returns the names of the orders.
func Sorts() []string { return slices.Sorted(maps.Keys(keys)) }

// Key returns the figure of which the largest come first.
func (q Query) Key() func(*inspect.Conn) int64 { return keys[q.Sort] }

// Check returns an error that begins with the name of the bad field.
func (q Query) Check() error {
	switch {
	case q.Key() == nil:
		return fmt.Errorf("sort is %q: give one of %s", q.Sort, strings.Join(Sorts(), ", "))
	case q.Limit < 1 || q.Limit > MaxLimit:
		return fmt.Errorf("limit must be a number from 1 to %d", MaxLimit)
	}
	return nil
}

// ParseQuery reads a URL's.
func ParseQuery(values url.Values) (Query, error) {
	q := DefaultQuery
	q.Match = values.Get("match")
	if sort := values.Get("sort"); sort != "" {
		q.Sort = sort
	}
	if limit := values.Get("limit"); limit != "" {
		q.Limit, _ = strconv.Atoi(limit) // what it gives with an error is out of range
	}
	return q, q.Check()
}

// Encode adds the query to a URL's, and asks for JSON.
func (q Query) Encode(values url.Values) string {
	values.Set("format", "json")
	values.Set("sort", q.Sort)
	values.Set("match", q.Match)
	values.Set("limit", strconv.Itoa(q.Limit))
	return values.Encode()
}
