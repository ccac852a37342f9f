package qdebug_test

import (
	"encoding/json"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"net/url"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qclimb/qclimb"
	"github.com/qclimb/qclimb/internal/status"
	"github.com/qclimb/qclimb/internal/test/certs"
	"github.com/qclimb/qclimb/internal/transport/inspect"
	"github.com/qclimb/qclimb/qdebug"
)

func get(query string) *httptest.ResponseRecorder {
	w := httptest.NewRecorder()
	qdebug.Handler().ServeHTTP(w, httptest.NewRequest(http.MethodGet, "/any/path?"+query, nil))
	return w
}

func report(t require.TestingT, query string) (r status.Report) {
	require.NoError(t, json.Unmarshal(get("format=json&"+query).Body.Bytes(), &r))
	return r
}

func listen(t testing.TB, config qclimb.Config) net.Listener {
	l, err := (&qclimb.ListenConfig{Config: config}).Listen(t.Context(), "tcp", "127.0.0.1:0")
	require.NoError(t, err)
	t.Cleanup(func() { l.Close() })
	return l
}

func connect(t testing.TB, d *qclimb.Dialer, l net.Listener) (client, server *qclimb.Conn) {
	dialled, err := d.Dial("tcp", l.Addr().String())
	require.NoError(t, err)
	_, err = dialled.Write([]byte{1})
	require.NoError(t, err)
	accepted, err := l.Accept()
	require.NoError(t, err)
	client, server = dialled.(*qclimb.Conn), accepted.(*qclimb.Conn)
	t.Cleanup(func() { _, _ = client.Abort(), server.Abort() })
	return client, server
}

func TestEachTransportIsListedUntilItEnds(t *testing.T) {
	secured := qclimb.Config{TLS: certs.Config()}
	for name, c := range map[string]struct {
		dialer *qclimb.Dialer
		want   []inspect.Transport
	}{
		"plain":   {new(qclimb.Dialer), []inspect.Transport{inspect.Plain, inspect.Plain}},
		"TLS":     {&qclimb.Dialer{Config: secured}, []inspect.Transport{inspect.Plain, inspect.Plain}},
		"streams": {&qclimb.Dialer{Multiplex: true}, []inspect.Transport{inspect.Multiplexed, inspect.Stream, inspect.Multiplexed, inspect.Stream}},
	} {
		t.Run(name, func(t *testing.T) {
			l := listen(t, c.dialer.Config)
			client, server := connect(t, c.dialer, l)
			address, match := netip.MustParseAddrPort(l.Addr().String()), "match="+l.Addr().String()
			r := report(t, match)
			var got []inspect.Transport
			for _, row := range r.Conns {
				got = append(got, row.Transport)
				assert.Equal(t, name == "TLS", row.TLS)
			}
			assert.ElementsMatch(t, c.want, got)
			assert.Contains(t, r.Listeners, inspect.Listener{Address: address, TLS: name == "TLS", Open: 1})

			_, _, _ = client.Abort(), server.Abort(), l.Close()
			assert.EventuallyWithT(t, func(t *assert.CollectT) {
				r := report(t, match)
				assert.Empty(t, r.Conns)
				for _, listener := range r.Listeners {
					assert.NotEqual(t, address, listener.Address)
				}
			}, time.Minute, time.Millisecond)
		})
	}
}

func TestATCPFallbackIsListedUntilItIsClosed(t *testing.T) {
	l := listen(t, qclimb.Config{TCPFallback: true})
	client, err := net.Dial("tcp", l.Addr().String())
	require.NoError(t, err)
	defer client.Close()
	server, err := l.Accept()
	require.NoError(t, err)
	rows := report(t, "match=tcp").Conns
	require.Len(t, rows, 1)
	assert.Equal(t, client.LocalAddr().String(), rows[0].Peer.String())
	require.NoError(t, server.Close())
	assert.Empty(t, report(t, "match=tcp").Conns)
}

func TestAFlowThatWaitsForItsReaderIsShownWhileStuckAndAfterwards(t *testing.T) {
	const size = 32 << 20
	qdebug.Handler()
	for _, multiplex := range []bool{false, true} {
		client, server := connect(t, &qclimb.Dialer{Multiplex: multiplex}, listen(t, qclimb.Config{}))
		label := "upload from " + client.LocalAddr().String()
		require.NoError(t, client.SetLabel(label))
		require.NoError(t, client.EndFlow())
		go func() {
			_, _ = client.Write(make([]byte, size))
			_ = client.Close()
		}()
		await := func(state inspect.FlowState, holds func(*assert.CollectT, status.Report)) {
			require.EventuallyWithT(t, func(t *assert.CollectT) {
				r := report(t, "match="+url.QueryEscape(label))
				require.Len(t, r.Slowest, 1)
				f := r.Slowest[0]
				assert.Equal(t, state, f.State)
				assert.EqualValues(t, size, f.Size)
				assert.Positive(t, f.Waits.Reader)
				assert.LessOrEqual(t, f.Waits.Total(), f.Took)
				holds(t, r)
			}, time.Minute, time.Millisecond)
		}
		await(inspect.Sending, func(t *assert.CollectT, r status.Report) {
			require.Len(t, r.Conns, 1)
			assert.Equal(t, "reader", r.Conns[0].Waiting)
		})
		_, err := io.Copy(io.Discard, server)
		require.NoError(t, err)
		await(inspect.Delivered, func(t *assert.CollectT, r status.Report) { assert.Empty(t, r.Conns) })
		assert.Positive(t, client.Stats().ReaderWait)
	}
}

func TestRowsAreSortedAndBounded(t *testing.T) {
	d, l := &qclimb.Dialer{Multiplex: true}, listen(t, qclimb.Config{})
	for _, size := range []int{30, 10, 50, 20, 40} {
		client, _ := connect(t, d, l)
		_, err := client.Write(make([]byte, size-1))
		require.NoError(t, err)
		require.NoError(t, client.WaitAcked(t.Context()))
	}
	r := report(t, "sort=sent&limit=2&match="+l.Addr().String())
	assert.Equal(t, 12, r.Matched)
	require.Len(t, r.Conns, 2)
	assert.Equal(t, []uint64{50, 40}, []uint64{r.Conns[0].Sent, r.Conns[1].Sent})
}

func TestThePageShowsLabelsAsText(t *testing.T) {
	client, _ := connect(t, new(qclimb.Dialer), listen(t, qclimb.Config{}))
	require.NoError(t, client.SetLabel("\"><script>\u202e"))
	page := get("match=" + url.QueryEscape(`"><script>`)).Body.String()
	assert.Contains(t, page, `&gt;&lt;script&gt;\u202e`)
	assert.NotContains(t, page, "<script")
}

func TestBadQueries(t *testing.T) {
	for query, want := range map[string]string{
		"sort=size":  "sort is \"size\": give one of backlog, lost, received, rtt, sent, waited\n",
		"limit=1001": "limit must be a number from 1 to 1000\n",
		"limit=x":    "limit must be a number from 1 to 1000\n",
	} {
		w := get(query)
		assert.Equal(t, http.StatusBadRequest, w.Code)
		assert.Equal(t, want, w.Body.String())
	}
}

func BenchmarkPageOf50000Streams(b *testing.B) {
	qdebug.Handler()
	d, l := &qclimb.Dialer{Multiplex: true}, listen(b, qclimb.Config{})
	for range 25_000 { // each has two ends
		connect(b, d, l)
	}
	for _, query := range []string{"format=html", "format=json", "match=127.0.0.9", "limit=1000"} {
		b.Run(query, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				get(query)
			}
		})
	}
}
