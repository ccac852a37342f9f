package capture

import (
	"bytes"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
	"github.com/stretchr/testify/require"
)

const ms = time.Millisecond

// A script writes a capture packet by packet.
type script struct {
	t      testing.TB
	file   bytes.Buffer
	writer *pcapgo.Writer
	link   []byte // what precedes each IP packet
	snap   int
	now    time.Duration

	blind  bool                               // packets are sent and not captured
	tunnel func(ip []byte, length int) []byte // if not nil, returns the outer packet's headers and then ip
	twice  bool                               // a packet is also captured before it enters the tunnel

	client, server *end
}

// An end is one side of a scripted connection.
type end struct {
	script      *script
	other       *end
	address     netip.AddrPort
	next, acked uint32
	window, mss uint16
}

func newScript(t testing.TB, link layers.LinkType, header string) *script {
	s := &script{t: t, link: []byte(header), snap: 128, now: time.Hour}
	s.writer = pcapgo.NewWriterNanos(&s.file)
	require.NoError(t, s.writer.WriteFileHeader(1<<16, link))
	s.client = &end{script: s, address: netip.MustParseAddrPort("10.0.0.1:50000"), next: 1000, window: 500}
	s.server = &end{script: s, address: netip.MustParseAddrPort("10.0.0.2:80"), next: 9000, window: 500}
	s.client.other, s.server.other = s.server, s.client
	return s
}

func (s *script) wait(d time.Duration) { s.now += d }

// handshake takes each end so long to answer.
func (s *script) handshake(server, client time.Duration) {
	s.client.packet(flagSYN, s.client.next-1, 0)
	s.wait(server)
	s.server.acked = s.client.next
	s.server.packet(flagSYN|flagACK, s.server.next-1, 0)
	s.wait(client)
	s.client.ack()
}

// ip writes a packet whose body is b and then so many zeros.
func (e *end) ip(protocol layers.IPProtocol, b []byte, zeros int) {
	s, total := e.script, ipv4Size+len(b)+zeros
	header := []byte{0x45, 0, 0, 0, 0, 0, 0, 0, 64, byte(protocol), 0, 0}
	if total < 1<<16 {
		be.PutUint16(header[2:], uint16(total))
	}
	be.PutUint16(b, e.address.Port())
	be.PutUint16(b[2:], e.other.address.Port())
	packet := bytes.Join([][]byte{header, e.address.Addr().AsSlice(), e.other.address.Addr().AsSlice(), b, make([]byte, min(zeros, s.snap))}, nil)
	s.wait(time.Microsecond)
	if s.tunnel == nil || s.twice {
		s.capture(packet, total)
	}
	if s.tunnel != nil {
		outer := s.tunnel(packet, total)
		s.capture(outer, total+len(outer)-len(packet))
	}
}

// miss plays packets that the capture does not see.
func (s *script) miss(play func()) {
	s.blind = true
	play()
	s.blind = false
}

// calls plays requests of 100 bytes and their replies of 1,000.
func (s *script) calls(count int) {
	for range count {
		s.client.write(100)
		s.server.write(1000)
	}
}

func (s *script) capture(packet []byte, total int) {
	if s.blind {
		return
	}
	frame := slices.Concat(s.link, packet)
	frame = frame[:min(len(frame), s.snap)]
	info := gopacket.CaptureInfo{Timestamp: time.Unix(0, int64(s.now)), CaptureLength: len(frame), Length: len(s.link) + total}
	require.NoError(s.t, s.writer.WritePacket(info, frame))
}

func (e *end) packet(flags byte, sequence uint32, size int) {
	b := make([]byte, tcpSize)
	be.PutUint32(b[4:], sequence)
	be.PutUint32(b[8:], e.acked)
	if flags&flagSYN != 0 && e.mss != 0 {
		b = be.AppendUint16(append(b, optionMSS, 4), e.mss)
	}
	b[12], b[13] = byte(len(b)/4<<4), flags
	be.PutUint16(b[14:], e.window)
	e.ip(layers.IPProtocolTCP, b, size)
}

func (e *end) udp(payload []byte) {
	e.ip(layers.IPProtocolUDP, append(make([]byte, udpSize), payload...), 0)
}

// ack acknowledges all that the other end has sent.
func (e *end) ack() {
	e.acked = e.other.next
	e.packet(flagACK, e.next, 0)
}

// send sends new bytes, and acknowledges nothing new.
func (e *end) send(flags byte, size int) {
	e.packet(flagACK|flags, e.next, size)
	e.next += uint32(size)
}

// write reads all that has come, and then sends a whole message.
func (e *end) write(size int) {
	e.acked = e.other.next
	e.send(flagPSH, size)
}

func (s *script) sizes(t *testing.T) (client, server []int64) {
	sizes := sizesByPeer(t, s.file.Bytes())
	return sizes[s.server.address.String()], sizes[s.client.address.Addr().String()]
}
