package neighbour

import (
	"net/netip"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qclimb/qclimb/internal/test/testenv"
	"github.com/qclimb/qclimb/internal/transport/udpio"
	"github.com/qclimb/qclimb/internal/transport/wire"
)

// reporter tells which socket has had each datagram.
type reporter struct {
	index   int
	arrived chan int
}

func (p reporter) HandleBatch([]udpio.Incoming) { p.arrived <- p.index }
func (reporter) HandleReport(udpio.Report)      {}

func TestPacketsThatOpenGoToTheFirstSocketAndTheRestByTheirID(t *testing.T) {
	testenv.NeedSocketOption(t, testenv.Steering)
	const sockets = 4
	for _, address := range []string{"127.0.0.1:0", ":0"} {
		controlled, arrived := 0, make(chan int)
		o := udpio.Options{Control: func(string, string, syscall.RawConn) error { controlled++; return nil }}
		first, err := udpio.Listen(t.Context(), "udp", address, o)
		require.NoError(t, err)
		all := append([]*udpio.Socket{first}, Spread(t.Context(), first, sockets, o)...)
		for i, s := range all {
			defer func() { _ = s.Close() }()
			require.NoError(t, s.Start(reporter{i, arrived}, func(error) {}))
			s.Watch()
		}
		if first.SendBlocks() {
			t.Skip("the portable path has one socket")
		}
		require.Len(t, all, sockets)
		assert.Equal(t, sockets, controlled)

		client, err := udpio.Dial(t.Context(), netip.AddrPort{}, netip.AddrPortFrom(netip.MustParseAddr("127.0.0.1"), first.LocalAddr().Port()), udpio.Options{})
		require.NoError(t, err)
		defer func() { _ = client.Close() }()
		steered := func(p wire.Packet) int {
			_, err := client.Send([]udpio.Outgoing{{Route: &udpio.Route{}, Data: p.Append(nil)}})
			require.NoError(t, err)
			return <-arrived
		}
		for id := uint64(0); id < 1<<16; id += 0x3301 {
			home := int(wire.Steer(id)) % sockets
			for _, p := range []wire.Packet{{Kind: wire.Probe}, {Kind: wire.Data}, {Kind: wire.Data, Framed: true}} {
				p.ID = id
				assert.Equal(t, home, steered(p))
				p.SetCredit(wire.Credit{})
				assert.Equal(t, home, steered(p))
				p.SetOpening(wire.Opening{})
				assert.Zero(t, steered(p))
				p.Protection = wire.Sealed
				assert.Equal(t, home, steered(p))
			}
			assert.Equal(t, home, steered(wire.Packet{Kind: wire.PureAck, ID: id}))
		}
	}
}
