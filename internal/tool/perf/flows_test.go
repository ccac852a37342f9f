package perf

import (
	"context"
	"crypto/tls"
	"io"
	"net"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qclimb/qclimb/internal/test/certs"
)

func eachTransport(t *testing.T, test func(*testing.T, Transport)) {
	for _, over := range []Transport{TCP, Qclimb} {
		t.Run(string(over), func(t *testing.T) { test(t, over) })
	}
}

func dialFlows(t *testing.T, address string, over Transport, duration time.Duration) *FlowConn {
	c, err := FlowServer{Address: address, Duration: duration}.Dial(t.Context(), over)
	require.NoError(t, err)
	t.Cleanup(c.Abort)
	return c
}

func TestFlowsHaveTheSizeAskedForUpToTheLimit(t *testing.T) {
	eachTransport(t, func(t *testing.T, over Transport) {
		server := startServer(t, "127.0.0.1:0", roomy)
		c := dialFlows(t, server.address, over, time.Minute)
		for _, size := range []int{1, MaxFlow} {
			got := 0
			require.NoError(t, c.Fetch(size, func(n int) { got += n }))
			assert.Equal(t, size, got)
		}
		usage, err := c.Usage()
		require.NoError(t, err)
		assert.Positive(t, usage.ProcessCapacity)

		require.Error(t, c.Fetch(MaxFlow+1, func(int) {}))
		served := <-server.served
		assert.Equal(t, "a flow may have up to 8388608 bytes, not 8388609", served.Error)
		assert.Equal(t, uint64(1+MaxFlow), served.Figures.Bytes)
		assert.Equal(t, over == TCP, served.TCP)
	})
}

func TestBothTransportsShareTheServersLimits(t *testing.T) {
	server := startServer(t, "127.0.0.1:0", Limits{Duration: time.Minute, Connections: 2})
	dialFlows(t, server.address, TCP, time.Minute)
	dialFlows(t, server.address, Qclimb, time.Minute)
	eachTransport(t, func(t *testing.T, over Transport) {
		_, err := FlowServer{Address: server.address, Duration: time.Minute}.Dial(t.Context(), over)
		require.ErrorContains(t, err, "all 2 of the server's connections are in use")
		_, err = FlowServer{Address: server.address, Duration: time.Hour}.Dial(t.Context(), over)
		require.ErrorContains(t, err, "a test may last up to 1m0s, not 1h0m0s")
	})
}

func TestTheServerEndsFlowsThatOverstay(t *testing.T) {
	eachTransport(t, func(t *testing.T, over Transport) {
		server := startServer(t, "127.0.0.1:0", roomy)
		c := dialFlows(t, server.address, over, time.Millisecond)
		assert.Empty(t, (<-server.served).Error)
		assert.EqualError(t, c.Fetch(1, func(int) {}), "the server has stopped")
	})
}

func TestTCPServesOnlyFlows(t *testing.T) {
	server := startServer(t, "127.0.0.1:0", roomy)
	for line, want := range map[string]string{
		`{"qclimb_perf":1,"mode":"receive","duration_ns":1}`: "the server takes only the mode flows over TCP",
		"GET / HTTP/1.1": errForeign.Error(),
	} {
		c, err := net.Dial("tcp", server.address)
		require.NoError(t, err)
		_, err = io.WriteString(c, line+"\n")
		require.NoError(t, err)
		r, err := readLine[reply](c)
		require.NoError(t, err)
		assert.Equal(t, want, r.Refusal)
		c.Close()
	}
}

// serveUntilCleanup serves one that a test has opened, and perhaps altered.
func serveUntilCleanup(t *testing.T, server *Server) FlowServer {
	var serving sync.WaitGroup
	serving.Go(func() { _ = server.Serve(t.Context(), func(Served) {}) })
	t.Cleanup(serving.Wait)
	return FlowServer{Address: server.Addr().String(), Duration: time.Minute}
}

func TestTCPIsNoWayAroundTLS(t *testing.T) {
	config := certs.Config()
	config.ClientAuth = tls.RequireAnyClientCert
	server, err := Listen(t.Context(), "127.0.0.1:0", "", config, roomy)
	require.NoError(t, err)
	flows := serveUntilCleanup(t, server)
	_, err = flows.Dial(t.Context(), TCP)
	require.Error(t, err)
	flows.TLS = &tls.Config{InsecureSkipVerify: true}
	_, err = flows.Dial(t.Context(), TCP)
	require.ErrorContains(t, err, "certificate required")
}

func TestReachNamesTheTransportThatIsShut(t *testing.T) {
	open := func(t *testing.T) *Server {
		server, err := Listen(t.Context(), "127.0.0.1:0", "", nil, roomy)
		require.NoError(t, err)
		return server
	}
	t.Run("TCP", func(t *testing.T) {
		server := open(t)
		require.NoError(t, server.tcp.listener.Close())
		_, _, _, err := serveUntilCleanup(t, server).Reach(t.Context())
		assert.ErrorContains(t, err, "answers over UDP, but not over TCP")
	})
	t.Run("UDP", func(t *testing.T) {
		server := open(t)
		flows := FlowServer{Address: server.Addr().String(), Duration: time.Minute}
		server.listener.Close()
		if server.probes != nil {
			server.probes.Close()
		}
		ctx, stop := context.WithCancel(t.Context())
		var serving sync.WaitGroup
		serving.Go(func() { server.tcp.serve(ctx, func(c conn) { server.serve(ctx, c) }) })
		_, _, _, err := flows.Reach(t.Context())
		stop()
		serving.Wait()
		require.ErrorContains(t, err, "answers over TCP, but not over UDP")

		_, _, _, err = flows.Reach(t.Context())
		assert.Regexp(t, `no perf server reached at .* over UDP \(.*\) or TCP \(`, err.Error())
	})
}

func TestAServerWhoseTCPPortIsTakenRefusesOnlyFlows(t *testing.T) {
	first := startServer(t, "127.0.0.1:0", roomy) // finds a number that is free for both
	first.stop()
	taken, err := net.Listen("tcp", first.address)
	require.NoError(t, err)
	defer taken.Close()
	server := startServer(t, first.address, roomy)
	require.Error(t, server.NoTCP)
	_, _, _, err = FlowServer{Address: server.address, Duration: time.Minute}.Reach(t.Context())
	require.ErrorContains(t, err, "could not open its TCP port")
	runUntil(t, Test{Server: server.address, Mode: RoundTrip, Connections: 1, Size: 1}, afterBytes(1))
}

func TestBusyIsTheGreaterOfHostAndProcess(t *testing.T) {
	before := Usage{100, 1000, 10, 100}
	assert.InDelta(t, 0.9, Usage{200, 2000, 100, 200}.BusySince(before), 1e-9)
	assert.InDelta(t, 0.5, Usage{600, 2000, 20, 200}.BusySince(before), 1e-9)
	assert.InDelta(t, 0.5, Usage{Process: 1, ProcessCapacity: 2}.BusySince(Usage{}), 1e-9)
}
