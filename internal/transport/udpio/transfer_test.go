package udpio

import (
	"net/netip"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qclimb/qclimb/internal/test/testenv"
)

func TestTrainsArriveWithTheirMarks(t *testing.T) {
	everywhere(t, func(t *testing.T, f family, o Options) {
		server, client := f.pair(t, o)
		atServer, atClient := record(t, server), record(t, client)
		trains := func(route *Route) []Outgoing {
			return []Outgoing{
				{Route: route, Data: pattern(64), Segment: 64, TOS: 46<<2 | 2},
				{Route: route, Data: pattern(3000), Segment: 1000, TOS: 8<<2 | 1},
				{Route: route, Data: pattern(2500), Segment: 1200, TOS: 36<<2 | 3},
				{Route: route, Data: pattern(10), Segment: 1200},
				{Route: route, Data: pattern(MaxSegments * 10), Segment: 10, TOS: 2},
			}
		}
		send(t, client, text(&Route{}, "hello"))
		hello := await(t, atServer.datagrams)
		assert.Equal(t, client.LocalAddr(), hello.Path.Remote)
		assert.Equal(t, len("hello"), hello.Segment)

		send(t, client, trains(&Route{})...)
		atServer.expect(t, trains(nil)...)
		send(t, server, trains(&Route{Path: hello.Path})...)
		atClient.expect(t, trains(nil)...)

		send(t, server, text(&Route{Path: hello.Path}, "bye"))
		assert.Equal(t, Path{Remote: client.RemoteAddr()}, await(t, atClient.datagrams).Path)
	})
}

func TestTheUsualTOSIsOnlyADefault(t *testing.T) {
	everywhere(t, func(t *testing.T, f family, o Options) {
		const usual = 46<<2 | 2
		o.UsualTOS = usual
		server, client := f.pair(t, o)
		assert.Positive(t, client.PathMTU(client.RemoteAddr()), "setting it must not make the kernel forget the route")
		got, route := record(t, server), &Route{}
		var trains []Outgoing
		for _, tos := range []uint8{usual, 8<<2 | 2, usual, 0, usual, 46 << 2} {
			trains = append(trains,
				Outgoing{Route: route, Data: pattern(100), TOS: tos},
				Outgoing{Route: route, Data: pattern(2500), Segment: 1000, TOS: tos})
		}
		send(t, client, trains...)
		got.expect(t, trains...)
	})
}

func TestTrainsAtAndPastTheLimits(t *testing.T) {
	everywhere(t, func(t *testing.T, f family, o Options) {
		o.ReceiveBuffer = 1 << 20
		server, client := f.pair(t, o)
		got, route := record(t, server), &Route{}
		for _, train := range []Outgoing{
			{Route: route, Data: pattern(MaxTrain), Segment: 1400},
			{Route: route, Data: pattern(MaxTrain + 100), Segment: 1400},
			{Route: route, Data: pattern(200), Segment: 1},
		} {
			send(t, client, train)
			got.expect(t, train)
		}
		assert.False(t, route.noGSO)
	})
}

func TestEmptyDatagramsAreNeitherSentNorDelivered(t *testing.T) {
	onBothPaths(t, func(t *testing.T, o Options) {
		server, client := ipv4.pair(t, o)
		got, route := record(t, server), &Route{}
		_, err := client.conn.Write(nil)
		require.NoError(t, err)
		send(t, client)
		send(t, client, text(route, ""), text(route, "a"), text(route, ""))
		got.expect(t, text(nil, "a"))
	})
}

func TestConcurrentSendersKeepTheirOrder(t *testing.T) {
	onBothPaths(t, func(t *testing.T, o Options) {
		const senders, each = 4, 40
		server, client := ipv4.pair(t, o)
		got := record(t, client)
		var group sync.WaitGroup
		for sender := range byte(senders) {
			group.Go(func() {
				route := routeTo(client.LocalAddr())
				for i := range byte(each) {
					_, err := server.Send([]Outgoing{{Route: route, Data: []byte{sender, i}}})
					assert.NoError(t, err)
				}
			})
		}
		group.Wait()
		var next [senders]byte
		for range senders * each {
			data := await(t, got.datagrams).Data
			require.Equal(t, next[data[0]], data[1])
			next[data[0]]++
		}
	})
}

func TestUnusableAddressSparesTheOtherTrains(t *testing.T) {
	onBothPaths(t, func(t *testing.T, o Options) {
		server, client := ipv4.pair(t, o)
		got := record(t, client)
		for _, bad := range []netip.AddrPort{{}, netip.MustParseAddrPort("[::1]:9")} {
			good := text(routeTo(client.LocalAddr()), "good")
			_, err := server.Send([]Outgoing{text(routeTo(bad), "bad"), good})
			require.ErrorIs(t, err, ErrNoRoute)
			got.expect(t, good)
		}
	})
}

func TestConnectedSocketHearsRefusal(t *testing.T) {
	testenv.NeedRefusals(t)
	everywhere(t, func(t *testing.T, f family, o Options) {
		client := connect(t, closedPort(t, f.host), o)
		got := record(t, client)
		send(t, client, text(&Route{}, "anyone?"))
		report := await(t, got.reports)
		assert.Equal(t, Refused, report.Kind)
		assert.Equal(t, client.RemoteAddr(), report.Remote)
		require.ErrorIs(t, report.Err, ErrRefused)
		assert.Equal(t, client.Features().Quotes, client.Quotes())
		if client.Quotes() {
			assert.Equal(t, "anyone?", string(report.Quote))
		} else {
			assert.Empty(t, report.Quote)
		}
	})
}
