package udpio

import (
	"bytes"
	"errors"
	"net/netip"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/qclimb/qclimb/internal/test/testenv"
)

// patience is how long a test waits for something that should happen at once.
const patience = time.Minute

const carriesTOS = runtime.GOOS == "linux" || runtime.GOOS == "darwin" || runtime.GOOS == "freebsd"

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// onBothPaths runs test on the system's best path and on the portable one.
func onBothPaths(t *testing.T, test func(*testing.T, Options)) {
	t.Setenv("QCLIMB_PORTABLE", "")
	t.Run("default", func(t *testing.T) { test(t, Options{}) })
	t.Run("portable", func(t *testing.T) { test(t, Options{Portable: true}) })
}

// A family is a way for a client to reach a listener.
type family struct {
	name, network, listen string
	host                  netip.Addr
}

var (
	loopback4 = netip.MustParseAddr("127.0.0.1")
	ipv4      = family{"IPv4", "udp4", "127.0.0.1:0", loopback4}
	families  = []family{
		ipv4,
		{"IPv6", "udp6", "[::1]:0", netip.IPv6Loopback()},
		{"dual-stack", "udp", ":0", loopback4},
	}
)

func inEachFamily(t *testing.T, test func(*testing.T, family)) {
	for _, f := range families {
		t.Run(f.name, func(t *testing.T) {
			if f != ipv4 {
				testenv.NeedIPv6(t)
			}
			test(t, f)
		})
	}
}

// everywhere runs test on both paths and in each family.
func everywhere(t *testing.T, test func(*testing.T, family, Options)) {
	onBothPaths(t, func(t *testing.T, o Options) {
		inEachFamily(t, func(t *testing.T, f family) { test(t, f, o) })
	})
}

func listen(t testing.TB, network, address string, o Options) *Socket {
	t.Helper()
	s, err := Listen(t.Context(), network, address, o)
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, s.Close()) })
	return s
}

func connect(t testing.TB, remote netip.AddrPort, o Options) *Socket {
	t.Helper()
	s, err := Dial(t.Context(), netip.AddrPort{}, remote, o)
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, s.Close()) })
	return s
}

func (f family) pair(t testing.TB, o Options) (server, client *Socket) {
	t.Helper()
	server = listen(t, f.network, f.listen, o)
	return server, connect(t, netip.AddrPortFrom(f.host, server.LocalAddr().Port()), o)
}

// closedPort returns an address that refuses datagrams. A socket connected
// elsewhere holds the port, so that no other test can take it.
func closedPort(t testing.TB, host netip.Addr) netip.AddrPort {
	return connect(t, netip.AddrPortFrom(host, 9), Options{}).LocalAddr()
}

func routeTo(remote netip.AddrPort) *Route { return &Route{Path: Path{Remote: remote}} }

func send(t testing.TB, s *Socket, trains ...Outgoing) {
	t.Helper()
	if s.portable {
		trains = slices.Clone(trains) // Send may trim one
	}
	rest, err := sendPatiently(s, trains)
	require.NoError(t, err)
	require.Empty(t, rest)
}

// sendPatiently goes on where the portable path's time for one call has run out, as it does on a slow machine though there is room.
func sendPatiently(s *Socket, trains []Outgoing) (rest []Outgoing, err error) {
	rest, err = s.Send(trains)
	for tries := 0; s.portable && errors.Is(err, ErrFull) && tries < int(patience/portableWait); tries++ {
		rest, err = s.Send(rest)
	}
	return rest, err
}

func text(route *Route, s string) Outgoing { return Outgoing{Route: route, Data: []byte(s)} }

// pattern returns bytes in which a misplaced segment shows.
func pattern(size int) []byte {
	data := make([]byte, size)
	for i := range data {
		data[i] = byte(i % 251)
	}
	return data
}

// handlerFunc is a Handler that ignores reports.
type handlerFunc func([]Incoming)

func (f handlerFunc) HandleBatch(batch []Incoming) { f(batch) }
func (handlerFunc) HandleReport(Report)            {}

func serve(t testing.TB, s *Socket, h Handler) {
	done := make(chan error, 1)
	go func() { done <- s.Serve(h) }()
	t.Cleanup(func() {
		assert.NoError(t, s.Close())
		assert.NoError(t, await(t, done))
	})
}

// A recorder keeps what a socket receives, cut into datagrams. Each keeps the
// Segment of its train.
type recorder struct {
	datagrams chan Incoming
	reports   chan Report
}

func record(t testing.TB, s *Socket) *recorder {
	r := &recorder{make(chan Incoming, 4096), make(chan Report, 4096)}
	serve(t, s, r)
	return r
}

func (r *recorder) HandleBatch(batch []Incoming) {
	for _, in := range batch {
		for datagram := range slices.Chunk(bytes.Clone(in.Data), in.Segment) {
			in.Data = datagram
			r.datagrams <- in
		}
	}
}

func (r *recorder) HandleReport(report Report) {
	report.Quote = bytes.Clone(report.Quote)
	r.reports <- report
}

// expect requires that the next datagrams be those of the trains.
func (r *recorder) expect(t testing.TB, trains ...Outgoing) {
	t.Helper()
	for _, train := range trains {
		size := train.Segment
		if size == 0 {
			size = len(train.Data)
		}
		for want := range slices.Chunk(train.Data, size) {
			got := await(t, r.datagrams)
			require.Equal(t, want, got.Data)
			if carriesTOS {
				require.Equal(t, train.TOS, got.TOS)
			}
		}
	}
}

func await[T any](t testing.TB, c <-chan T) (value T) {
	t.Helper()
	select {
	case value = <-c:
	case <-time.After(patience):
		require.FailNow(t, "nothing arrived")
	}
	return value
}
