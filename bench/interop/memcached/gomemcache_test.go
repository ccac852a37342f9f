package memcached

import (
	"bytes"
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/bradfitz/gomemcache/memcache"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qclimb/qclimb"
	example "github.com/qclimb/qclimb/examples/memcached/memcache"
)

// newClient returns a client of so many new servers.
func newClient(t *testing.T, servers int) *memcache.Client {
	var (
		addresses []string
		serving   sync.WaitGroup
	)
	t.Cleanup(serving.Wait)
	for range servers {
		server, err := example.NewServer(64 << 20)
		require.NoError(t, err)
		l, err := qclimb.Listen("udp", "127.0.0.1:0")
		require.NoError(t, err)
		serving.Go(func() { assert.NoError(t, server.Serve(t.Context(), l)) })
		addresses = append(addresses, l.Addr().String())
	}
	client := memcache.New(addresses...)
	client.DialContext, client.Timeout = qclimb.DialContext, time.Minute
	t.Cleanup(func() { _ = client.Close() })
	return client
}

func item(value string) *memcache.Item { return &memcache.Item{Key: "k", Value: []byte(value)} }

func TestGomemcacheEveryCall(t *testing.T) {
	c := newClient(t, 1)
	require.NoError(t, c.Ping())
	require.ErrorIs(t, c.Replace(item("x")), memcache.ErrNotStored)
	require.NoError(t, c.Add(item("x")))
	require.ErrorIs(t, c.Add(item("x")), memcache.ErrNotStored)
	require.NoError(t, c.Replace(&memcache.Item{Key: "k", Value: []byte("2"), Flags: 7}))
	require.NoError(t, c.Prepend(item("1")))
	require.NoError(t, c.Append(item("3")))
	got, err := c.Get("k")
	require.NoError(t, err)
	assert.Equal(t, "123", string(got.Value))
	assert.EqualValues(t, 7, got.Flags)

	got.Value = []byte("40")
	require.NoError(t, c.CompareAndSwap(got))
	require.ErrorIs(t, c.CompareAndSwap(got), memcache.ErrCASConflict)
	n, err := c.Increment("k", 5)
	require.NoError(t, err)
	assert.EqualValues(t, 45, n)
	n, err = c.Decrement("k", 3)
	require.NoError(t, err)
	assert.EqualValues(t, 42, n)
	got, err = c.GetAndTouch("k", 1000)
	require.NoError(t, err)
	assert.Equal(t, "42", string(got.Value))

	for name, remove := range map[string]func() error{
		"Delete": func() error { return c.Delete("k") }, "Touch": func() error { return c.Touch("k", -1) },
		"FlushAll": c.FlushAll, "DeleteAll": c.DeleteAll,
	} {
		require.NoError(t, c.Set(item("x")), name)
		require.NoError(t, remove(), name)
		_, err = c.Get("k")
		require.ErrorIs(t, err, memcache.ErrCacheMiss, name)
	}
	require.ErrorContains(t, c.Set(&memcache.Item{Key: "k", Value: make([]byte, 1<<20+1)}), "object too large for cache")
	require.NoError(t, c.Ping())
}

func TestGomemcacheFansOutValuesOfEverySize(t *testing.T) {
	c := newClient(t, 3)
	var (
		keys    []string
		setting sync.WaitGroup
	)
	value := func(i int) []byte { return bytes.Repeat([]byte{byte(i)}, 1<<i) }
	for i := range 21 {
		key := fmt.Sprint("key", i)
		keys = append(keys, key)
		setting.Go(func() { assert.NoError(t, c.Set(&memcache.Item{Key: key, Value: value(i)})) })
	}
	setting.Wait()
	got, err := c.GetMulti(append(keys, "absent"))
	require.NoError(t, err)
	require.Len(t, got, len(keys))
	for i, key := range keys {
		assert.True(t, bytes.Equal(value(i), got[key].Value), key)
	}
}
