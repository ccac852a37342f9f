package tunnel

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/qclimb/qclimb"
	"github.com/qclimb/qclimb/metrics"
	"github.com/qclimb/qclimb/qdebug"
)

// adminTimeout keeps slow and idle clients from holding descriptors that connections need.
const adminTimeout = 30 * time.Second

// admin is the HTTP server for operators.
type admin struct {
	listener  net.Listener
	collector *metrics.Collector
}

func (t *Tunnel) listenAdmin(ctx context.Context) (err error) {
	if t.admin.listener, err = t.tcpListenConfig().Listen(ctx, "tcp", t.config.Admin); err != nil {
		return fmt.Errorf("%w: give --admin a free port at an address of this host, or give --reuse-port to tunnels that overlap", err)
	}
	return nil
}

// adminIndex is the page at the address that the log gives.
const adminIndex = `<!DOCTYPE html>
<title>qclimb tunnel</title>
<p><a href="debug/qclimb">/debug/qclimb</a>
<p><a href="metrics">/metrics</a>
<p><a href="healthz">/healthz</a>
`

func (t *Tunnel) adminPages() http.Handler {
	pages := http.NewServeMux()
	pages.HandleFunc("GET /{$}", func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, adminIndex) })
	pages.Handle("GET /metrics", promhttp.HandlerFor(t.registry(), promhttp.HandlerOpts{}))
	pages.HandleFunc("GET /healthz", t.health)
	pages.Handle("GET /debug/qclimb", qdebug.Handler())
	return pages
}

func (t *Tunnel) registry() *prometheus.Registry {
	registry := prometheus.NewRegistry()
	registry.MustRegister(t.admin.collector, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	t.counts.register(registry)
	return registry
}

// health says nothing of the target, whose own probe should.
func (t *Tunnel) health(w http.ResponseWriter, _ *http.Request) {
	if t.draining.Load() {
		http.Error(w, "draining", http.StatusServiceUnavailable)
		return
	}
	_, _ = io.WriteString(w, "ok\n")
}

// serveAdmin answers until stop is called.
func (t *Tunnel) serveAdmin() (stop func()) {
	if l, ok := t.listener.(*qclimb.Listener); ok {
		t.admin.collector.WatchListener(l) // never stopped, since the two end together
	}
	server := &http.Server{
		Handler: t.adminPages(), ReadTimeout: adminTimeout, WriteTimeout: adminTimeout,
		ErrorLog: slog.NewLogLogger(t.log.Handler(), slog.LevelWarn),
	}
	t.log.Info("admin pages", "at", "http://"+t.admin.listener.Addr().String())
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		if err := server.Serve(t.admin.listener); !errors.Is(err, http.ErrServerClosed) {
			t.log.Error("the admin pages have stopped", "error", err)
		}
	}()
	return func() {
		_ = server.Close()
		<-ended
	}
}
