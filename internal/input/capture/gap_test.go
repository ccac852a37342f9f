package capture

import (
	"slices"
	"testing"
	"time"

	"github.com/gopacket/gopacket/layers"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestMissedBytes(t *testing.T) {
	messages := func(s *script, count int) {
		for range count {
			s.client.write(100)
			s.server.ack()
			s.wait(20 * ms)
		}
	}
	for name, test := range map[string]struct {
		play           func(s *script, c, v *end)
		client, server []int64
		warning        string
	}{
		"calls, for a long time": {func(s *script, _, _ *end) {
			s.calls(1)
			s.miss(func() { s.calls(10_000); s.wait(200 * time.Second) })
			s.calls(2)
		}, []int64{100, 100, 100}, []int64{1000, 1000, 1000}, "missed 11000000 bytes that may span"},
		"calls, for less than an idle gap": {func(s *script, _, _ *end) {
			s.calls(1)
			s.miss(func() { s.calls(10) })
			s.calls(1)
		}, []int64{100, 100}, []int64{1000, 1000}, "missed 11000 bytes that may span"},
		"calls, from a request to a reply": {func(s *script, c, v *end) {
			c.write(100)
			s.miss(func() { v.write(1000); s.calls(9); c.write(100) })
			v.write(1000)
			s.calls(1)
		}, []int64{100, 100}, []int64{1000, 1000}, "missed 11000 bytes that may span"},
		"one request": {func(s *script, c, v *end) {
			s.calls(1)
			s.miss(func() { c.write(100) })
			v.write(1000)
			s.calls(1)
		}, []int64{100, 100}, []int64{1000, 1000, 1000}, "missed 100 bytes that may span"},
		"messages one way": {func(s *script, _, _ *end) {
			messages(s, 1)
			s.miss(func() { messages(s, 50) })
			messages(s, 2)
		}, []int64{100, 100, 100}, nil, "missed 5000 bytes that may span"},
		"all but the close": {func(s *script, c, v *end) {
			s.calls(1)
			s.miss(func() { s.calls(10) })
			c.acked = v.next
			c.send(flagFIN, 0)
		}, []int64{100}, []int64{1000}, "missed 11000 bytes that may span"},
		"all of one direction": {func(s *script, c, v *end) {
			s.miss(func() { c.write(100) })
			v.write(1000)
		}, nil, []int64{1000}, "missed 100 bytes that may span"},
		"many parts of one flow": {func(s *script, c, v *end) {
			for range 2 * maxGaps {
				c.send(0, 1000)
				s.miss(func() { c.send(0, 1000) })
				v.ack()
			}
			c.write(1)
		}, []int64{2*maxGaps*2000 + 1}, nil, "missed 512000 bytes within flows"},
		"more than can be believed": {func(_ *script, c, _ *end) {
			c.write(100)
			c.next += maxLeap + 1
			c.write(100)
		}, []int64{100, 100}, nil, "missed over 64 MiB"},
	} {
		t.Run(name, func(t *testing.T) {
			s := newScript(t, layers.LinkTypeRaw, "")
			s.handshake(0, 0)
			test.play(s, s.client, s.server)
			client, server := s.sizes(t)
			assert.Equal(t, test.client, client)
			assert.Equal(t, test.server, server)
			warnings := warningsIn(t, s.file.Bytes())
			require.Len(t, warnings, 1)
			assert.Contains(t, warnings[0], test.warning)
		})
	}
}

func TestAFlowAfterAGapHasItsOwnTimeAndHints(t *testing.T) {
	s := newScript(t, layers.LinkTypeRaw, "")
	s.handshake(0, 0)
	s.calls(1)
	s.miss(func() { s.calls(10) })
	s.calls(1)
	flows, err := flowsIn(s.file.Bytes())
	require.NoError(t, err)
	assert.Equal(t, []Flow{
		{Time: s.now - time.Microsecond, Peer: "10.0.0.2:80", Size: 100},
		{Time: s.now, Peer: "10.0.0.1", Size: 1000, FirstWrite: 1000, Request: 100},
	}, flows[2:])
}

func TestLossThatIsRepairedIsNoGap(t *testing.T) {
	s := newScript(t, layers.LinkTypeRaw, "")
	c, v := s.client, s.server
	s.handshake(0, 0)
	s.wait(time.Second)
	for _, offset := range []uint32{300, 100, 0, 200} {
		c.packet(flagACK|flagPSH, c.next+offset, 100)
	}
	c.next += 400
	v.write(5)
	assert.Equal(t, [][3]int64{{400, 100, 0}, {5, 5, 400}}, hintsIn(t, s.file.Bytes()))
	assert.Empty(t, warningsIn(t, s.file.Bytes()))
}

func TestMissedQclimbMessages(t *testing.T) {
	s := newScript(t, layers.LinkTypeRaw, "")
	for i := range int64(10) {
		s.blind = i >= 2 && i < 8
		s.client.udp(train(i*9000, (i+1)*9000, usualDatagram))
		s.server.udp(ackOf((i + 1) * 9000))
		s.wait(20 * ms)
	}
	got, _ := s.sizes(t)
	assert.Equal(t, slices.Repeat([]int64{9000}, 4), got)
	assert.Contains(t, warningsIn(t, s.file.Bytes())[0], "missed 54000 bytes that may span")
}

func TestHiddenHeadersLeaveNoGapBeforeARepair(t *testing.T) {
	const jumbo = 8972
	s := newScript(t, layers.LinkTypeRaw, "")
	s.client.udp(train(0, 30_000, jumbo))
	s.client.udp(train(31_000, 32_000, jumbo))
	s.client.udp(train(30_000, 31_000, jumbo))
	s.server.udp(ackOf(32_000))
	assert.Empty(t, warningsIn(t, s.file.Bytes()))
}
