// Package qdebug serves a page that says why a process's flows are slow: its listeners, connections and
// streams, how long each has waited and for what, and the slowest flows of the last five minutes.
//
//	http.Handle("/debug/qclimb", qdebug.Handler())
//
// The page shows addresses and labels to whoever can reach it, so serve it as you would net/http/pprof.
// "qclimb top" shows it in a terminal. A query may have:
//
//	format=json  JSON in place of HTML
//	sort=waited  or backlog, lost, received, rtt or sent: the connections with most come first
//	match=TEXT   only the connections and flows with that in an address, transport, name or label
//	limit=50     the rows in each list, up to 1000
package qdebug

import (
	"bytes"
	"encoding/json"
	"net/http"
	"sync"
	"time"

	_ "github.com/qclimb/qclimb/conn" // which sets inspect's functions
	"github.com/qclimb/qclimb/internal/status"
	"github.com/qclimb/qclimb/internal/transport/inspect"
)

// Handler returns the page's handler, which serves any path. Flows are timed from the first call on.
func Handler() http.Handler { return shared() }

var shared = sync.OnceValue(func() *handler {
	began := time.Now()
	h := &handler{slowest: &slowest{now: func() time.Duration { return time.Since(began) }}, surveying: make(chan struct{}, 1)}
	inspect.TimeAll(h.slowest)
	return h
})

type handler struct {
	slowest   *slowest
	surveying chan struct{} // holds a token meanwhile, so that any number of viewers take one processor
}

func (h *handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	values := r.URL.Query()
	query, err := status.ParseQuery(values)
	if err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	}
	var report *status.Report
	select {
	case h.surveying <- struct{}{}:
		report = survey(query, h.slowest.recent())
		<-h.surveying
	case <-r.Context().Done():
		return
	}
	var body bytes.Buffer
	kind := "text/html; charset=utf-8"
	if values.Get("format") == "json" {
		kind, err = "application/json", json.NewEncoder(&body).Encode(report)
	} else {
		err = writePage(&body, query, report)
	}
	if err != nil {
		http.Error(w, err.Error(), http.StatusInternalServerError)
		return
	}
	w.Header().Set("Content-Type", kind)
	w.Header().Set("Content-Security-Policy", "default-src 'none'; style-src 'unsafe-inline'")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.Header().Set("Cache-Control", "no-store")
	_, _ = body.WriteTo(w) // fails only if the viewer has gone
}
