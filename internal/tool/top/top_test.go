package top

import (
	"context"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qclimb/qclimb/internal/status"
)

const row = `{"local":"10.0.0.1:1","peer":"10.0.0.2:2","transport":"stream","stream":7,"label":"get\u001b[2J","rtt_ns":50000,"waits":{"reader_ns":2000000}}`

func view(t *testing.T, handler http.HandlerFunc) (*View, *strings.Builder) {
	server, out := httptest.NewServer(handler), new(strings.Builder)
	t.Cleanup(server.Close)
	page, err := ParseURL(server.URL)
	require.NoError(t, err)
	return &View{Page: page, Query: status.DefaultQuery, Out: out}, out
}

func answer(body string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, body) }
}

func TestPrintEscapesRemoteText(t *testing.T) {
	v, out := view(t, answer(`{"qclimb":1,"connections":1,"streams":1,"matched":2,"conns":[`+row+`]}`))
	require.NoError(t, v.Print(t.Context()))
	assert.Equal(t, `Connections: 1. Streams: 1.

Connections and streams (2)
LOCAL       PEER        TRANSPORT  STREAMS  SENT  READ  CWND  GRANTED  LEVEL  LOST   RTT  BACKLOG  HELD BY  WINDOW  CREDIT  READER  SOCKET  TURN  LABEL
10.0.0.1:1  10.0.0.2:2  stream 7               -     -     -        -      0     -  50µs        -                -       -     2ms       -     -  get\x1b[2J
`, out.String())
}

func TestLinesFitATerminalAndKeepTheWaits(t *testing.T) {
	rows := strings.Repeat(row+",", 99) + row
	report, err := decode([]byte(`{"qclimb":1,"listeners":[{}],"conns":[` + rows + `],"slowest":[` + rows + `]}`))
	require.NoError(t, err)
	lines := Lines(report, Size{80, 24})
	require.Len(t, lines, 24)
	for _, line := range lines {
		assert.LessOrEqual(t, utf8.RuneCountInString(line), 80)
	}
	assert.Equal(t, []string{"10.0.0.2:2", "50µs", "-", "-", "-", "2ms", "-", "-", `get\x1b[2J`}, strings.Fields(lines[23]))
	assert.Equal(t, []string{"…"}, Lines(report, Size{1, 1}))
}

func TestBadAnswers(t *testing.T) {
	for want, handler := range map[string]http.HandlerFunc{
		"the answer is 404 Not Found":       http.NotFound,
		"the answer is over 16 MiB":         answer(strings.Repeat(" ", maxAnswer+1)),
		"not a qclimb report: give the URL": answer("<html>"),
		"not a qclimb report":               answer("{}"),
		"of version 2":                      answer(`{"qclimb":2}`),
		"a list has over 1000 rows":         answer(`{"qclimb":1,"conns":[` + strings.Repeat("{},", 1000) + `{}]}`),
		"the report is malformed: ":         answer(`{"qclimb":1,"conns":[{"peer":"\u001b"}]}`),
		`the answer is 500 \x1b[2J`: func(w http.ResponseWriter, _ *http.Request) {
			if raw, _, err := http.NewResponseController(w).Hijack(); assert.NoError(t, err) {
				_, _ = io.WriteString(raw, "HTTP/1.0 500 \x1b[2J\r\n\r\n")
				raw.Close()
			}
		},
	} {
		v, out := view(t, handler)
		err := v.Print(t.Context())
		require.ErrorContains(t, err, want)
		assert.NotContains(t, err.Error(), "\x1b")
		assert.Empty(t, out.String())
	}
}

func TestWatchOutlastsAFailureAndRestoresTheTerminal(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	var fetches atomic.Int32
	v, out := view(t, func(w http.ResponseWriter, r *http.Request) {
		switch fetches.Add(1) {
		case 1:
			answer(`{"qclimb":1,"connections":1}`)(w, r)
		case 2:
			http.NotFound(w, r)
		case 3:
			answer(`{"qclimb":1,"connections":3}`)(w, r)
		default:
			cancel()
		}
	})
	require.NoError(t, v.Watch(ctx, time.Nanosecond, func() Size { return Size{15, 24} }))
	frame := func(line string) string { return home + clearLine + line + clearRest }
	assert.Equal(t, enter+frame("Connections: 1…")+frame("Out of date: c…")+frame("Connections: 3…")+leave, out.String())
}
