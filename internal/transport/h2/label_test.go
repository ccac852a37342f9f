package h2

import (
	"bytes"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func routeItems(_, host, path string) string {
	if host == "shop" && strings.HasPrefix(path, "/items/") {
		return "/items/{id}"
	}
	return ""
}

func TestALabelIsTheMethodAndThePath(t *testing.T) {
	long := "/" + strings.Repeat("a", 1000)
	for uri, want := range map[string]string{
		"/a/b":                        "GET /a/b",
		"/a?key=secret":               "GET /a",
		"/a?" + long:                  "GET /a",
		long:                          "GET " + long[:maxPart],
		"http://me:secret@host/a?b=c": "GET /a",
		"http://host?b=/secret":       "GET",
		"host:443":                    "GET",
	} {
		assert.Equal(t, want, newTarget("GET", "host", uri).label(nil), uri)
	}
}

func TestSubstreamsKnowTheirCall(t *testing.T) {
	withRig(t, func(t *testing.T, r rig) {
		r.server.router = routeItems
		// The last call's fields are all in HPACK's table, where a small call has put them.
		for i, call := range []struct {
			path           string
			request, reply int
		}{{"/items/7?key=secret", large, large}, {"/a.Service/Get", 10, 10}, {"/a.Service/Get", 100, large}} {
			id := uint32(2*i + 1)
			r.clientStack.headers(id, false, append([]string{":method", "POST", ":authority", "shop", ":path", call.path}, grpcHead...)...)
			r.clientStack.data(id, true, message(call.request))
			synctest.Wait()
			r.reply(id, call.reply)
		}
		require.Len(t, r.substreams, 3)
		var labels []string
		var requests []int64
		for _, sub := range r.substreams {
			labels, requests = append(labels, sub.labels...), append(requests, sub.requests...)
		}
		assert.Equal(t, []string{"POST /items/7", "POST /items/{id}", "POST /a.Service/Get"}, labels)
		assert.Equal(t, []int64{large + envelopeLen, 100 + envelopeLen}, requests)
		assert.Empty(t, append(r.parents[0].labels, r.parents[1].labels...))
	})
}

func TestEachMessageOfAStreamAnswersTheLatestRequest(t *testing.T) {
	withRig(t, func(t *testing.T, r rig) {
		r.clientStack.headers(1, false, grpcHead...)
		synctest.Wait()
		r.serverStack.headers(1, false, grpcHead...)
		for _, turn := range [][2]int{{10, 10}, {20, large}, {30, 10}, {40, 2 * large}} {
			r.clientStack.data(1, false, message(turn[0]))
			synctest.Wait()
			r.serverStack.data(1, false, message(turn[1]))
			synctest.Wait()
		}
		require.Len(t, r.substreams, 1)
		assert.Equal(t, []int64{20 + envelopeLen, 40 + envelopeLen}, r.substreams[0].requests)
	})
}

func TestHTTP1CallsLabelTheirConnection(t *testing.T) {
	l := newLink(nil)
	l.server.router = routeItems
	for _, line := range []string{"GET /a?key=1", "GET /a?key=2", "PUT /a", "GET /items/7", "GET /items/8"} {
		say(t, l.client, l.server, line+" HTTP/1.1\r\nHost: shop\r\n\r\n")
		say(t, l.server, l.client, "HTTP/1.1 200 OK\r\n\r\n")
	}
	assert.Equal(t, []string{"GET /a", "PUT /a", "GET /items/7", "GET /items/8"}, l.parents[0].labels)
	assert.Equal(t, []string{"GET /a", "PUT /a", "GET /items/{id}", "GET /items/{id}"}, l.parents[1].labels)

	again := []byte("GET /items/8?page=2 HTTP/1.1\r\nHost: shop\r\n\r\n")
	assert.Zero(t, testing.AllocsPerRun(10, func() { l.server.notePassed(again) }))
}

func TestAServerKeepsNoFieldsOfAHugeRequest(t *testing.T) {
	const methodGet, pathSlash = 0x82, 0x84 // each a byte that decodes to a whole field
	block := append(bytes.Repeat([]byte{methodGet}, 16_000), pathSlash)
	r := receiver{requests: newTranscoder()}
	assert.Equal(t, "GET /", r.readTarget(appendFrame(nil, typeHeaders, flagEndHeaders, 1, block)).label(nil))
	assert.Zero(t, cap(r.requests.fields))
}
