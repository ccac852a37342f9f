package capture

import (
	"testing"

	"github.com/gopacket/gopacket/layers"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// hintsIn returns each flow's size, first write and request.
func hintsIn(t *testing.T, file []byte) (hints [][3]int64) {
	flows, err := flowsIn(file)
	require.NoError(t, err)
	for _, f := range flows {
		hints = append(hints, [3]int64{f.Size, f.FirstWrite, f.Request})
	}
	return hints
}

func TestTCPHints(t *testing.T) {
	s := newScript(t, layers.LinkTypeRaw, "")
	c, v := s.client, s.server
	s.handshake(0, 0)
	c.write(21)
	c.write(100)
	v.write(13)
	v.write(500)
	c.ack()
	s.wait(20 * ms)
	v.write(7) // answers nothing
	c.acked = v.next
	c.packet(flagACK|flagPSH, c.next+21, 60) // overtakes its header
	c.write(21)
	assert.Equal(t, [][3]int64{{121, 21, 0}, {513, 13, 121}, {7, 7, 0}, {81, 21, 7}}, hintsIn(t, s.file.Bytes()))
}

func TestAFirstWriteIsOneDatagramUnderAnySnapLength(t *testing.T) {
	for _, snap := range []int{128, 1500, 1 << 16} {
		s := newScript(t, layers.LinkTypeRaw, "")
		s.snap = snap
		s.client.udp(train(0, 30_000, usualDatagram))
		s.server.udp(ackOf(30_000))
		s.wait(20 * ms)
		s.client.udp(train(30_000, 31_000, usualDatagram))
		s.server.udp(ackOf(31_000))
		assert.Equal(t, [][3]int64{{30_000, 1448, 0}, {1000, 1000, 0}}, hintsIn(t, s.file.Bytes()), "snap length %d", snap)
	}
}

func TestRecordedFlowsAnswerTheOneBefore(t *testing.T) {
	for _, r := range recordings {
		flows, err := flowsIn(load(t, r.file))
		require.NoError(t, err)
		for i, f := range flows {
			var request int64
			if i > 0 && flows[i-1].Peer != f.Peer {
				request = flows[i-1].Size
			}
			assert.Equal(t, request, f.Request, "%s, flow %d", r.file, i)
			assert.Positive(t, f.FirstWrite, "%s, flow %d", r.file, i)
		}
	}
}
