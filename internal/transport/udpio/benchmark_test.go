package udpio

import (
	"net/netip"
	"runtime"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// startEcho serves both sockets, and returns a function that sends the server a
// train and waits for all of it to come back.
func startEcho(t testing.TB, server, client *Socket, size, segment int) (roundTrip func()) {
	route, replies := &Route{}, make([]Outgoing, 1)
	serve(t, server, handlerFunc(func(batch []Incoming) {
		for _, in := range batch {
			route.Path = in.Path
			replies[0] = Outgoing{Route: route, Data: in.Data, Segment: in.Segment, TOS: in.TOS}
			if _, err := sendPatiently(server, replies); err != nil {
				t.Error(err)
			}
		}
	}))
	done, received := make(chan struct{}, 1), 0
	serve(t, client, handlerFunc(func(batch []Incoming) {
		for _, in := range batch {
			received += len(in.Data)
		}
		if received == size {
			received = 0
			done <- struct{}{}
		}
	}))
	train, request := Outgoing{Route: &Route{}, Data: pattern(size), Segment: segment, TOS: 2}, make([]Outgoing, 1)
	return func() {
		request[0] = train // Send may trim it
		if _, err := sendPatiently(client, request); err != nil {
			t.Fatal(err)
		}
		<-done
	}
}

func benchmarkEcho(b *testing.B, size, segment int) {
	for _, path := range []string{"default", "portable"} {
		b.Run(path, func(b *testing.B) {
			server, client := ipv4.pair(b, Options{Portable: path == "portable"})
			roundTrip := startEcho(b, server, client, size, segment)
			b.SetBytes(2 * int64(size))
			b.ReportAllocs()
			for b.Loop() {
				roundTrip()
			}
		})
	}
}

func BenchmarkPingPong(b *testing.B)  { benchmarkEcho(b, 64, 64) }
func BenchmarkTrainEcho(b *testing.B) { benchmarkEcho(b, 44*1472, 1472) }

func BenchmarkDialAndClose(b *testing.B) {
	remote := listen(b, "udp4", "127.0.0.1:0", Options{}).LocalAddr()
	b.ReportAllocs()
	for b.Loop() {
		s, err := Dial(b.Context(), netip.AddrPort{}, remote, Options{})
		require.NoError(b, err)
		require.NoError(b, s.Close())
	}
}

func BenchmarkIdleSocket(b *testing.B) {
	const count = 1000
	remote := listen(b, "udp4", "127.0.0.1:0", Options{}).LocalAddr()
	measure := func() (stats runtime.MemStats) {
		runtime.GC()
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return stats
	}
	before := measure()
	for range count {
		s := connect(b, remote, Options{})
		go func() { _ = s.Serve(ignore) }()
	}
	for b.Loop() {
		time.Sleep(10 * time.Millisecond)
	}
	after := measure()
	b.ReportMetric((float64(after.HeapAlloc)-float64(before.HeapAlloc))/count, "heap-B/socket")
	b.ReportMetric((float64(after.StackInuse)-float64(before.StackInuse))/count, "stack-B/socket")
	b.ReportMetric(0, "ns/op")
}
