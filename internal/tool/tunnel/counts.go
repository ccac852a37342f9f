package tunnel

import (
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"
)

// counts are the tunnel's own, of clients' connections whatever carries them.
type counts struct {
	open, accepted atomic.Int64

	acceptFailed, notAllowed, badHeader, unreachable, broken atomic.Int64
}

func (c *counts) register(registry *prometheus.Registry) {
	read := func(n *atomic.Int64) func() float64 { return func() float64 { return float64(n.Load()) } }
	registry.MustRegister(
		prometheus.NewGaugeFunc(prometheus.GaugeOpts{
			Name: "qclimb_tunnel_open_connections", Help: "Accepted connections that have yet to end.",
		}, read(&c.open)),
		prometheus.NewCounterFunc(prometheus.CounterOpts{
			Name: "qclimb_tunnel_connections_total", Help: "Connections accepted, with those that were then refused.",
		}, read(&c.accepted)))
	for reason, n := range map[string]*atomic.Int64{
		"accept": &c.acceptFailed, "not_allowed": &c.notAllowed, "proxy_header": &c.badHeader, "unreachable": &c.unreachable, "broken": &c.broken,
	} {
		registry.MustRegister(prometheus.NewCounterFunc(prometheus.CounterOpts{
			Name: "qclimb_tunnel_failures_total", ConstLabels: prometheus.Labels{"reason": reason},
			Help: "Failed accepts, peers refused for their address or PROXY header, failed dials of the target, and connections that ended in an error.",
		}, read(n)))
	}
}
