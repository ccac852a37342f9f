package tunnel

import (
	"io"
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const anyPort = "127.0.0.1:0"

func (r *running) get(t require.TestingT, path string) (status int, body string) {
	client := http.Client{Transport: &http.Transport{DisableKeepAlives: true}, Timeout: patience}
	response, err := client.Get("http://" + r.admin.listener.Addr().String() + path)
	require.NoError(t, err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	require.NoError(t, err)
	return response.StatusCode, string(text)
}

func (r *running) awaitMetrics(t *testing.T, lines ...string) {
	t.Helper()
	require.EventuallyWithT(t, func(t *assert.CollectT) {
		_, page := r.get(t, "/metrics")
		for _, line := range lines {
			assert.Contains(t, page, "\n"+line+"\n")
		}
	}, patience, 5*time.Millisecond)
}

func TestMetricsCountBothTheTunnelAndTheTransport(t *testing.T) {
	p := startPairWith(t, Config{Admin: anyPort, Levels: &Levels{5, 5}}, Config{Admin: anyPort, Levels: &Levels{3, 3}})
	client, server := p.connect(t)
	pass(t, client, server, "request")
	pass(t, server, client, "reply")
	p.near.awaitMetrics(t, "qclimb_tunnel_open_connections 1", "qclimb_sent_bytes_total 7", `qclimb_sent_data_packets_total{level="5"} 1`)
	p.far.awaitMetrics(t, "qclimb_listener_admitted_connections_total 1", "qclimb_sent_bytes_total 5", `qclimb_sent_data_packets_total{level="3"} 1`)

	reset(t, client)
	require.NoError(t, p.target.Close())
	requireTurnedAway(t, p.near.Endpoint())
	p.far.awaitMetrics(t, "qclimb_tunnel_open_connections 0", "qclimb_tunnel_connections_total 2",
		`qclimb_tunnel_failures_total{reason="broken"} 1`, `qclimb_tunnel_failures_total{reason="unreachable"} 1`)
}

func TestTheDebugPageListsTheTunnelsListener(t *testing.T) {
	p := startPairWith(t, Config{}, Config{Admin: anyPort})
	status, page := p.far.get(t, "/debug/qclimb")
	assert.Equal(t, http.StatusOK, status)
	assert.Contains(t, page, p.far.Endpoint().Address())
}

func TestTheAdminAddressLeadsToEveryPage(t *testing.T) {
	p := startPairWith(t, Config{}, Config{Admin: anyPort})
	_, index := p.far.get(t, "/")
	for _, page := range []string{"debug/qclimb", "metrics", "healthz"} {
		assert.Contains(t, index, `href="`+page+`"`)
	}
	status, _ := p.far.get(t, "/health")
	assert.Equal(t, http.StatusNotFound, status, "a probe of the wrong path must fail")
}

func TestEveryRefusalIsCounted(t *testing.T) {
	_, to := listenTCP(t, 0)
	listed := start(t, Config{Listen: loopback(TCP), To: to, Admin: anyPort, Allow: allow(t, "10.0.0.0/8")})
	proxied := start(t, Config{Listen: loopback(TCP), To: to, Admin: anyPort, AcceptProxy: true})
	for range 3 {
		requireTurnedAway(t, listed.Endpoint())
		require.NoError(t, dial(t, proxied.Endpoint()).Close())
	}
	listed.awaitMetrics(t, `qclimb_tunnel_failures_total{reason="not_allowed"} 3`, `qclimb_tunnel_failures_total{reason="proxy_header"} 0`)
	proxied.awaitMetrics(t, `qclimb_tunnel_failures_total{reason="not_allowed"} 0`, `qclimb_tunnel_failures_total{reason="proxy_header"} 3`)
}

func TestATunnelIsUnhealthyWhileItDrains(t *testing.T) {
	p := startPairWith(t, Config{}, Config{Admin: anyPort, Drain: time.Hour})
	client, server := p.connect(t)
	status, body := p.far.get(t, "/healthz")
	assert.Equal(t, http.StatusOK, status)
	assert.Equal(t, "ok\n", body)

	p.far.stop()
	p.far.await(t, "draining connections=1")
	status, body = p.far.get(t, "/healthz")
	assert.Equal(t, http.StatusServiceUnavailable, status)
	assert.Equal(t, "draining\n", body)
	passAndEnd(t, client, server, nil)
	passAndEnd(t, server, client, nil)
	p.far.await(t, "stopped")
}

func TestAnAdminPortInUseIsExplained(t *testing.T) {
	_, taken := listenTCP(t, 0)
	_, err := Listen(t.Context(), Config{Listen: loopback(Qclimb), To: taken, Admin: taken.Address()})
	assert.ErrorContains(t, err, "give --admin a free port")
}
