package metrics

import (
	"crypto/tls"
	"errors"
	"net"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/testutil"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qclimb/qclimb/conn"
	"github.com/qclimb/qclimb/internal/test/certs"
)

// scrape returns each metric's values, summed over labels and with no prefix to its name.
func scrape(t *testing.T, c *Collector) map[string]float64 {
	registry := prometheus.NewPedanticRegistry()
	require.NoError(t, registry.Register(c))
	families, err := registry.Gather()
	require.NoError(t, err)
	values := map[string]float64{}
	for _, family := range families {
		for _, m := range family.GetMetric() {
			values[strings.TrimPrefix(family.GetName(), "qclimb_")] += m.GetCounter().GetValue() + m.GetGauge().GetValue() + m.GetHistogram().GetSampleSum()
		}
	}
	return values
}

func listen(t *testing.T, config conn.Config) *conn.Listener {
	l, err := (&conn.ListenConfig{Config: config}).Listen(t.Context(), "udp", "127.0.0.1:0")
	require.NoError(t, err)
	t.Cleanup(func() { l.Close() })
	return l.(*conn.Listener)
}

func sendOnce(c *Collector, l *conn.Listener, size int) error {
	client, err := (&conn.Dialer{Config: conn.Config{Observer: c}}).Dial("udp", l.Addr().String())
	if err != nil {
		return err
	}
	_, writeErr := client.Write(make([]byte, size))
	server, err := l.Accept()
	if err != nil {
		return err
	}
	defer server.Close()
	return errors.Join(writeErr, client.Close())
}

func TestCountersOnlyRiseWhileConnectionsComeAndGo(t *testing.T) {
	const conns, size = 100, 3000
	c := NewCollector()
	l := listen(t, conn.Config{})
	stop := c.WatchListener(l)
	done := make(chan error, 1)
	go func() {
		var err error
		for i := 0; i < conns && err == nil; i++ {
			err = sendOnce(c, l, size)
		}
		done <- err
	}()
	var before map[string]float64
	for running := true; running; {
		select {
		case err := <-done:
			require.NoError(t, err)
			running = false
		default:
		}
		now := scrape(t, c)
		for name, value := range before {
			if strings.HasSuffix(name, "_total") {
				require.GreaterOrEqual(t, now[name], value, name)
			}
		}
		before = now
	}
	stop()
	stop()
	final := scrape(t, c)
	for name, want := range map[string]int{
		"connections_total": conns, "open_connections": 0, "flows_total": conns, "sent_bytes_total": conns * size,
		"flow_size_bytes": conns * size, "listener_admitted_connections_total": conns, "listener_open_connections": 0,
	} {
		assert.Equal(t, want, int(final[name]), name)
	}
	assert.Empty(t, c.conns.counted)
	assert.Empty(t, c.listeners.counted)
}

type scripted struct{ read func() conn.Stats }

func (s *scripted) Stats() connStats { return connStats{Stats: s.read()} }

func TestReadingsThatRaceWithAScrape(t *testing.T) {
	c, source := NewCollector(), new(scripted)
	c.conns.add(source)
	for _, reading := range []uint64{10, 7} {
		source.read = func() conn.Stats { return conn.Stats{BytesSent: reading} }
		values := scrape(t, c)
		assert.Equal(t, 10, int(values["sent_bytes_total"]))
		assert.Equal(t, 1, int(values["open_connections"]))
	}
	source.read = func() conn.Stats {
		c.conns.remove(source, connStats{Stats: conn.Stats{BytesSent: 12}}) // deadlocks if a scrape holds the lock
		return conn.Stats{BytesSent: 11}
	}
	values := scrape(t, c)
	assert.Equal(t, 12, int(values["sent_bytes_total"]))
	assert.Zero(t, values["open_connections"])
}

func TestEveryCounterInStatsIsExportedOnce(t *testing.T) {
	stats := connStats{conn.Stats{TCP: true, Multiplexed: true}, true}
	want := []uint64{1, 1, 1, 1, 1, 1, 1, 1} // connections, open and in all; those over TCP; streams; and those with TLS
	set := func(field reflect.Value) {
		want = append(want, uint64(len(want)))
		field.SetUint(want[len(want)-1])
	}
	for about, field := range reflect.ValueOf(&stats.Stats).Elem().Fields() {
		switch {
		case strings.HasSuffix(about.Name, "Wait"):
			want = append(want, uint64(len(want)))
			field.SetInt(int64(want[len(want)-1]) * int64(time.Microsecond))
		case field.Kind() == reflect.Uint64:
			set(field)
		case field.Kind() == reflect.Array:
			for i := range field.Len() {
				set(field.Index(i))
			}
		}
	}
	var got []uint64
	for _, s := range connSeries() {
		got = append(got, s.read(&stats))
	}
	assert.ElementsMatch(t, want, got)
}

func TestStreamsCountAsConnections(t *testing.T) {
	const streams, size = 3, 1000
	c, l := NewCollector(), listen(t, conn.Config{})
	shared, plain := &conn.Dialer{Config: conn.Config{Observer: c}, Multiplex: true}, &conn.Dialer{Config: conn.Config{Observer: c}}
	var clients []net.Conn
	for _, d := range append(slices.Repeat([]*conn.Dialer{shared}, streams), plain) {
		client, err := d.Dial("udp", l.Addr().String())
		require.NoError(t, err)
		t.Cleanup(func() { client.Close() })
		_, err = client.Write(make([]byte, size))
		require.NoError(t, errors.Join(err, client.(*conn.Conn).WaitAcked(t.Context())))
		clients = append(clients, client)
	}
	require.NoError(t, clients[0].Close())
	assert.EventuallyWithT(t, func(collect *assert.CollectT) {
		assert.Subset(collect, scrape(t, c), map[string]float64{
			"connections_total": streams + 1, "open_connections": streams, "sent_bytes_total": (streams + 1) * size,
			"multiplexed_connections_total": streams, "open_multiplexed_connections": streams - 1,
		})
	}, time.Minute, time.Millisecond)
}

func TestEncryptedConnectionsAndFailedHandshakesAreCounted(t *testing.T) {
	c, config := NewCollector(), certs.Config()
	secured, plain := listen(t, conn.Config{TLS: config}), listen(t, conn.Config{})
	c.WatchListener(secured)
	require.NoError(t, sendOnce(c, plain, 1))
	dial := func(config *tls.Config) (net.Conn, error) {
		return (&conn.Dialer{Config: conn.Config{Observer: c, TLS: config}}).Dial("udp", secured.Addr().String())
	}
	closed, closedErr := dial(config)
	open, openErr := dial(config)
	require.NoError(t, errors.Join(closedErr, openErr))
	defer open.Close()
	require.NoError(t, closed.(*conn.Conn).Abort())
	_, err := dial(&tls.Config{ServerName: "other", RootCAs: config.RootCAs})
	require.Error(t, err)
	assert.EventuallyWithT(t, func(collect *assert.CollectT) {
		assert.Subset(collect, scrape(t, c), map[string]float64{
			"connections_total": 3, "tls_connections_total": 2, "open_tls_connections": 1, "listener_failed_handshakes_total": 1,
			"listener_successful_handshakes_total": 2,
		})
	}, time.Minute, time.Millisecond)
}

func TestNamesAreSoundAndDocumented(t *testing.T) {
	problems, err := testutil.CollectAndLint(NewCollector())
	require.NoError(t, err)
	assert.Empty(t, problems)
	page, err := os.ReadFile("../docs/guide.md")
	require.NoError(t, err)
	for name := range scrape(t, NewCollector()) {
		assert.Contains(t, string(page), "`qclimb_"+name+"`")
	}
}

func TestBucketsNeverChange(t *testing.T) {
	bounds := sizeBounds()
	require.Len(t, bounds, 106)
	assert.Equal(t, []float64{64, 80, 96, 112, 128, 160}, bounds[:6])
	assert.Equal(t, []float64{896 << 20, 1 << 30, 2 << 30}, bounds[95:98])
}

func BenchmarkFlowEnded(b *testing.B) {
	c := NewCollector()
	b.ReportAllocs()
	b.RunParallel(func(pb *testing.PB) {
		for pb.Next() {
			c.FlowEnded(1000)
		}
	})
}
