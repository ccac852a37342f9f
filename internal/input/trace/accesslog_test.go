package trace

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const accessLog = `192.0.2.1 - - [10/Oct/2024:13:55:38 -0700] "GET /a.png?v=3 HTTP/1.1" 200 2326
192.0.2.2 - some one [10/Oct/2024:20:55:36 +0000] "POST /say\"hi HTTP/2.0" 201 7 "http://example.com/] \"" "Agent, 1.0"
192.0.2.1 - - [10/Oct/2024:13:55:39 -0700] "GET /a.png HTTP/1.1" 304 -

example.com:443 2001:db8::1 - - [10/Oct/2024:13:55:40.5 -0700] "\x16\x03" 400 157 "-" "-"
192.0.2.1 - - [10/Oct/2024:13:55:41 -0700] "HEAD / HTTP/1.1" 200 0
`

func TestAnAccessLogIsATraceOfItsReplies(t *testing.T) {
	for _, ending := range []string{"\n", "\r\n", "\r"} {
		var warnings []string
		flows, err := read(strings.NewReader(strings.ReplaceAll(accessLog, "\n", ending)), "log", func(w string) { warnings = append(warnings, w) })
		require.NoError(t, err)
		assert.Equal(t, []Flow{
			{Peer: "192.0.2.2", Size: 7, Index: 1, Label: `POST /say\"hi`},
			{Time: 2 * time.Second, Peer: "192.0.2.1", Size: 2326, Label: "GET /a.png"},
			{Time: 4500 * time.Millisecond, Peer: "2001:db8::1", Size: 157, Index: 2},
		}, flows)
		assert.Equal(t, []string{"skipped 2 of 5 replies, which were empty"}, warnings)
	}
}

func TestABusyLogWarnsOfItsWholeSeconds(t *testing.T) {
	replies := func(second string, n int) string {
		return strings.Repeat(`192.0.2.1 - - [10/Oct/2024:13:55:`+second+` -0700] "GET / HTTP/1.1" 200 5`+"\n", n)
	}
	for text, want := range map[string][]string{
		replies("39", 40) + replies("38", 20):   {"its times are whole seconds, so about 30 replies seem to start at once, and a replay is burstier than the traffic was"},
		replies("39", 9) + replies("38", 9):     nil,
		replies("38.5", 40) + replies("38", 20): nil,
	} {
		var warnings []string
		_, err := read(strings.NewReader(text), "log", func(w string) { warnings = append(warnings, w) })
		require.NoError(t, err)
		assert.Equal(t, want, warnings)
	}
}

func TestABadAccessLogNamesItsLine(t *testing.T) {
	const start = `192.0.2.1 - - [10/Oct/2024:13:55:38 -0700] "GET / HTTP/1.1" `
	for text, want := range map[string]string{
		accessLog + "rotated":                       "line 7: it is not in the common or combined log format",
		accessLog + start + "200":                   "line 7: it is not in",
		accessLog + start + "200 1k":                `line 7: the size "1k"`,
		accessLog + strings.Repeat("x", 65<<10):     "line 7 is over the limit",
		strings.Replace(accessLog, "Oct", "Okt", 1): `line 1: the time "10/Okt/2024:13:55:38 -0700"`,
		start + "304 -":                             "all 1 replies in the access log are empty",
	} {
		_, err := Read(strings.NewReader(text), "log")
		assert.ErrorContains(t, err, want)
	}
}

func TestALogThatBeginsBadlyIsNotTakenForCSV(t *testing.T) {
	for text, want := range map[string]string{
		"==> access.log <==\n" + accessLog:                            "line 1: it is not in the common or combined log format",
		`26 "-" "curl"` + "\n" + accessLog:                            "line 1: it is not in the common or combined log format",
		`192.0.2.1 - - [2024-10-10T13:55:38Z] "GET / HTTP/1.1" 200 5`: `line 1: the time "2024-10-10T13:55:38Z" is not like`,
	} {
		_, err := Read(strings.NewReader(text), "log")
		assert.ErrorContains(t, err, want)
	}
}

func TestACSVFileMayQuoteALog(t *testing.T) {
	flows, err := Read(strings.NewReader("line,time,peer,size\n"+`"192.0.2.1 - - [10/Oct/2024:13:55:38 -0700] ""GET / HTTP/1.1"" 200 5",0,a,9`), "t")
	require.NoError(t, err)
	assert.Equal(t, []Flow{{Peer: "a", Size: 9}}, flows)
}

func FuzzAccessLog(f *testing.F) {
	f.Add(accessLog)
	f.Fuzz(func(t *testing.T, text string) {
		flows, err := readAccessLog(strings.NewReader(text), func(string) {})
		require.Equal(t, err == nil, len(flows) > 0)
		for _, flow := range flows {
			require.Positive(t, flow.Size)
			require.GreaterOrEqual(t, flow.Time, time.Duration(0))
		}
	})
}
