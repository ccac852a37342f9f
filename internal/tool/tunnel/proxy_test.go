package tunnel

import (
	"bytes"
	"fmt"
	"io"
	"net"
	"net/netip"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const (
	v2Signature = "\r\n\r\n\x00\r\nQUIT\n"
	v2Addresses = "\xc0\x00\x02\x01" + "\xc0\x00\x02\x02" + "\x03\xe8" + "\x00\x50"

	v1Header = "PROXY TCP4 192.0.2.1 192.0.2.2 1000 80\r\n"
	v2Header = v2Signature + "\x21\x11\x00\x0c" + v2Addresses
)

func routeOf(client, server string) route {
	return route{netip.MustParseAddrPort(client), netip.MustParseAddrPort(server)}
}

var (
	named, direct = routeOf("192.0.2.1:1000", "192.0.2.2:80"), routeOf("127.0.0.1:1", "127.0.0.1:2")

	goodHeaders = map[string]route{
		v1Header: named,
		v2Header: named,
		v2Signature + "\x21\x11\x00\x10" + v2Addresses + "\x04\x00\x01x": named, // with a TLV
		"PROXY TCP6 2001:db8::1 2001:db8::2 1000 80\r\n":                 routeOf("[2001:db8::1]:1000", "[2001:db8::2]:80"),
		"PROXY UNKNOWN\r\n":                            direct,
		v2Signature + "\x20\x00\x00\x00":               direct, // LOCAL
		v2Signature + "\x20\x11\x00\x0c" + v2Addresses: direct, // LOCAL, whose addresses mean nothing
	}
	badHeaders = map[string]string{
		"":                                       "ended before a whole PROXY header",
		v1Header[:20]:                            "ended before a whole PROXY header",
		v2Header[:20]:                            "ended before a whole PROXY header",
		"GET / HTTP/1.1\r\n":                     "does not begin with a PROXY header",
		v2Signature[:6] + "0123456789":           "does not begin with a PROXY header",
		"PROXY " + strings.Repeat("x", 200):      "longer than 107 bytes",
		v2Signature + "\x21\x11\xff\xff":         "has 65551 bytes, and the limit is 4096",
		"PROXY TCP4 cache 192.0.2.2 1000 80\r\n": "invalid address",
	}
)

func TestAHeaderIsReadInAnyPiecesAndNoFurther(t *testing.T) {
	for header, want := range goodHeaders {
		for _, split := range []func(io.Reader) io.Reader{iotest.OneByteReader, iotest.HalfReader} {
			stream := strings.NewReader(header + "request")
			got, err := readHeader(split(stream), direct)
			require.NoError(t, err, "%q", header)
			assert.Equal(t, want, got, "%q", header)
			assert.Equal(t, len("request"), stream.Len(), "%q", header)
		}
	}
}

func TestABadHeaderIsExplained(t *testing.T) {
	for header, want := range badHeaders {
		_, err := readHeader(strings.NewReader(header), direct)
		assert.ErrorContains(t, err, want, "%q", header)
	}
}

func TestAHeaderThatNeverEndsTimesOut(t *testing.T) {
	client, accepted := connected(t)
	_, err := io.WriteString(client, v1Header[:20])
	require.NoError(t, err)
	_, err = awaitHeader(t.Context(), accepted, direct, time.Millisecond)
	assert.EqualError(t, err, "no whole PROXY header came in 1ms")
}

func TestAnIPv4ClientOfAListenerOnEveryAddressStaysIPv4(t *testing.T) {
	var sent strings.Builder
	require.NoError(t, sendHeader(&sent, 1, routeOf("192.0.2.1:1000", "[::]:80")))
	assert.Equal(t, "PROXY TCP4 192.0.2.1 0.0.0.0 1000 80\r\n", sent.String())
}

func FuzzReadHeader(f *testing.F) {
	for header := range goodHeaders {
		f.Add([]byte(header + "request"))
	}
	for header := range badHeaders {
		f.Add([]byte(header))
	}
	f.Fuzz(func(t *testing.T, input []byte) {
		stream := bytes.NewReader(input)
		got, err := readHeader(stream, direct)
		require.LessOrEqual(t, len(input)-stream.Len(), maxV2Header)
		if err != nil {
			return
		}
		for _, version := range []byte{1, 2} {
			var sent bytes.Buffer
			require.NoError(t, sendHeader(&sent, version, got))
			again, err := readHeader(&sent, route{})
			require.NoError(t, err)
			require.Equal(t, got.client, again.client)
			require.Zero(t, sent.Len())
		}
	})
}

func expect(t *testing.T, r io.Reader, want string) {
	t.Helper()
	pass(t, io.Discard, r, want)
}

func TestAServerSeesItsClientThroughAPair(t *testing.T) {
	inEachMode(t, func(t *testing.T, mode Config) {
		near, far := mode, mode
		near.SendProxy, far.AcceptProxy, far.SendProxy = 2, true, 1
		p := startPairWith(t, near, far)
		for range 2 {
			client, server := p.connect(t)
			expect(t, server, fmt.Sprintf("PROXY TCP4 127.0.0.1 127.0.0.1 %d %d\r\n", client.LocalAddr().(*net.TCPAddr).Port, p.near.Endpoint().Port))
			pass(t, server, client, "the server speaks first")
			passAndEnd(t, client, server, pattern(1<<20))
		}
	})
}

func TestTheAllowListJudgesThePeerAndNotItsHeader(t *testing.T) {
	target, to := listenTCP(t, 0)
	config := Config{Listen: loopback(TCP), To: to, AcceptProxy: true, SendProxy: 2, Allow: allow(t, "127.0.0.1")}
	_, err := io.WriteString(dial(t, start(t, config).Endpoint()), v1Header+"request")
	require.NoError(t, err)
	expect(t, accept(t, target), v2Header+"request")

	config.Allow = allow(t, "192.0.2.1")
	refusing := start(t, config)
	if client, err := net.Dial("tcp", refusing.Endpoint().Address()); err == nil { // the reset may overtake the dial
		_, _ = io.WriteString(own(t, client), v1Header)
	}
	refusing.await(t, "refused a peer that --allow does not list")
}

func TestAHeaderIsReadOnlyIfAskedForAndThenRequired(t *testing.T) {
	client, server := startPair(t, 0).connect(t)
	pass(t, client, server, v1Header)

	p := startPairWith(t, Config{}, Config{AcceptProxy: true})
	client = dial(t, p.near.Endpoint())
	_, err := io.WriteString(client, "GET / HTTP/1.1\r\n")
	require.NoError(t, err)
	assert.Empty(t, readUntilBroken(t, client))
	p.far.await(t, "does not begin with a PROXY header")
}

func TestAPeerThatSendsNoHeaderDoesNotOutlastTheDrain(t *testing.T) {
	_, to := listenTCP(t, 0)
	r := start(t, Config{Listen: loopback(TCP), To: to, AcceptProxy: true})
	client := dial(t, r.Endpoint())
	require.Eventually(t, func() bool { return r.counts.open.Load() == 1 }, patience, time.Millisecond)
	r.stop()
	readUntilBroken(t, client)
	r.await(t, errShutdown.Error())
}

// The near adapter adds its offer to the first SETTINGS, and the far one removes that if they have agreed.
func TestHTTP2AdaptersAgreeAfterAHeaderThatIsAccepted(t *testing.T) {
	const preface, emptySettings = "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n", "\x00\x00\x00\x04\x00\x00\x00\x00\x00"
	for settings, far := range map[string]Config{
		emptySettings:      {HTTP2: true, AcceptProxy: true, SendProxy: 2},
		"\x00\x00\x06\x04": {HTTP2: true},
	} {
		p := startPairWith(t, Config{HTTP2: true, AcceptProxy: true, SendProxy: 2}, far)
		_, err := io.WriteString(dial(t, p.near.Endpoint()), v1Header+preface+emptySettings)
		require.NoError(t, err)
		expect(t, accept(t, p.target), v2Header+preface+settings)
	}
}
