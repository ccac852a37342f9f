package metrics_test

import (
	"context"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"strings"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/qclimb/qclimb"
	"github.com/qclimb/qclimb/metrics"
)

func Example() {
	collector := metrics.NewCollector()
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector)
	handler := promhttp.HandlerFor(registry, promhttp.HandlerOpts{}) // serve it at /metrics

	config := qclimb.Config{Observer: collector}
	listener, err := (&qclimb.ListenConfig{Config: config}).Listen(context.Background(), "udp", "127.0.0.1:0")
	if err != nil {
		log.Fatal(err)
	}
	stop := collector.WatchListener(listener.(*qclimb.Listener))
	defer stop()
	defer listener.Close()

	c, err := (&qclimb.Dialer{Config: config}).Dial("udp", listener.Addr().String())
	if err != nil {
		log.Print(err)
		return
	}
	_, _ = c.Write([]byte("hello"))
	_ = c.Close()

	page := httptest.NewRecorder()
	handler.ServeHTTP(page, httptest.NewRequest(http.MethodGet, "/metrics", nil))
	for line := range strings.Lines(page.Body.String()) {
		if strings.HasPrefix(line, "qclimb_sent_bytes_total") {
			fmt.Print(line)
		}
	}
	// Output: qclimb_sent_bytes_total 5
}
