package main

import (
	"net"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qclimb/qclimb"
	"github.com/qclimb/qclimb/examples/memcached/memcache"
)

func startServer(t *testing.T, listen func(network, address string) (net.Listener, error)) string {
	server, err := memcache.NewServer(4 << 20)
	require.NoError(t, err)
	l, err := listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	var serving sync.WaitGroup
	serving.Go(func() { assert.NoError(t, server.Serve(t.Context(), l)) })
	t.Cleanup(serving.Wait)
	return l.Addr().String()
}

func TestCommandsOverEitherTransport(t *testing.T) {
	const input = "from\r\nEND\r\n\x00"
	for _, o := range []options{{server: startServer(t, qclimb.Listen)}, {server: startServer(t, net.Listen), overTCP: true}} {
		o.timeout = time.Minute
		for _, step := range []struct{ command, prints, fails string }{
			{command: "set a 1", prints: "STORED\n"},
			{command: "gets a", prints: "VALUE a 0 1 1\n1\n"},
			{command: "cas a 1 noreply", prints: "STORED\n"},
			{command: "cas a 1 3", fails: "the server says: EXISTS"},
			{command: "set b", prints: "STORED\n"},
			{command: "get b", prints: input},
			{command: "get a c a", prints: "noreply\nnoreply\n", fails: "not found: c"},
			{command: "incr a 1", fails: "the server says: CLIENT_ERROR cannot increment or decrement non-numeric value"},
			{command: "delete a", prints: "DELETED\n"},
			{command: "touch a 1 noreply"},
			{command: "bogus", fails: "the server says: ERROR"},
		} {
			var out strings.Builder
			err := call(o, strings.Fields(step.command), strings.NewReader(input), &out)
			if step.fails == "" {
				require.NoError(t, err, step.command)
			} else {
				require.EqualError(t, err, step.fails, step.command)
			}
			assert.Equal(t, step.prints, out.String(), step.command)
		}
		var out strings.Builder
		require.NoError(t, call(o, []string{"stats"}, nil, &out))
		assert.True(t, strings.HasSuffix(out.String(), "\nSTAT evictions 0\n"), out.String())
	}
}

func TestNoWordBecomesACommand(t *testing.T) {
	for _, words := range [][]string{
		{"get", "a\r\nflush_all"}, {"get", ""}, {"set", "a b", "flush_all"}, {"set", strings.Repeat("k", 251), "flush_all"},
		{"cas", "a", "x", "flush_all"}, {"set"}, {"set", "a", "two", "words"},
	} {
		_, err := encode(words, 0, nil)
		require.Error(t, err, words)
	}
	request, err := encode([]string{"add", "a", "b\r\nflush_all"}, 60, nil)
	require.NoError(t, err)
	assert.Equal(t, "add a 0 60 12\r\nb\r\nflush_all\r\n", string(request))
}
