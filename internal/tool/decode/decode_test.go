package decode

import (
	"bufio"
	"bytes"
	"cmp"
	"compress/gzip"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qclimb/qclimb/internal/transport/wire"
)

func TestEveryField(t *testing.T) {
	file := captureOf(t, whole, everything.Append(nil))
	text, _ := printed(t, file, Options{})
	assert.Equal(t, "1 03:04:05.000006 10.0.0.1:50000 > 10.0.0.2:7007 Data id=1122334455667788 level=2 reply=1 dscp=36 ecn=CE"+
		" number=5 offset=4096 length=2 flags=HasAck,HasOptions,Fin,Closed,Settled,NoECT nonce=0000000000000abc window=65536 max_datagram=1472"+
		" ack=Update serial=9 cumulative=100 limit=5000 delay=30us marked=7 redundant=3 next=0:4,3:6 ranges=200-300,400-450\n", text)

	text, _ = printed(t, file, Options{JSON: true})
	assert.JSONEq(t, `{"version": 1, "frame": 1, "time": "2026-01-02T03:04:05.000006Z", "from": "10.0.0.1:50000", "to": "10.0.0.2:7007",
		"dscp": 36, "ecn": "CE", "size": 98, "captured": 98, "kind": "Data", "id": "1122334455667788", "level": 2, "reply_level": 1,
		"flags": ["HasAck", "HasOptions", "Fin", "Closed", "Settled", "NoECT"], "number": 5, "offset": 4096, "length": 2,
		"opening": {"nonce": "0000000000000abc", "window": 65536, "max_datagram": 1472},
		"ack": {"verdict": "Update", "serial": 9, "cumulative": 100, "limit": 5000, "delay_us": 30, "marked": 7, "redundant": 3,
			"lanes": [{"level": 0, "next": 4}, {"level": 3, "next": 6}], "ranges": [[200, 300], [400, 450]]}}`, text)
}

func TestSchedulingOptions(t *testing.T) {
	p := wire.Packet{Kind: wire.Probe, ID: id}
	p.SetRequest(wire.Request{Terms: wire.Terms{Flow: 3, Flags: wire.Idle | wire.Switched, Rate: 2000, Capacity: 5000}, Size: 9, Left: time.Millisecond})
	p.SetGrant(wire.Grant{Terms: wire.Terms{Flow: 4, PausedBy: 7}, Wait: 5 * time.Millisecond})
	file := captureOf(t, whole, p.Append(nil))
	text, _ := printed(t, file, Options{})
	assert.Contains(t, text, " request=3,Idle,Switched rate=2000 capacity=5000 paused_by=0 remaining=9 age=0 rtt=0us left=1000us"+
		" grant=4 rate=0 capacity=0 paused_by=7 wait=5000us\n")
	text, _ = printed(t, file, Options{JSON: true})
	assert.Contains(t, text, `"grant":{"flow":4,"flags":[],"rate_bps":0,"capacity_bps":0,"paused_by":7,"wait_us":5000}`)
}

func TestCreditOptions(t *testing.T) {
	p := wire.Packet{Kind: wire.Probe, ID: id}
	p.SetDemand(wire.Demand{End: 70_000, Left: 2048, Window: 3000, Span: 1500 * time.Nanosecond, Due: 99, Serial: 6})
	p.SetCredit(wire.Credit{Window: 14_000, Sent: 77, Lag: 12 * time.Microsecond, LeastRTT: 900})
	file := captureOf(t, whole, p.Append(nil))
	text, _ := printed(t, file, Options{})
	assert.Contains(t, text, " demand=6 end=70000 remaining=2048 window=3000 span=1500ns due=99ns credit=14000 sent=77ns lag=12us least_rtt=900ns\n")
	text, _ = printed(t, file, Options{JSON: true})
	assert.Contains(t, text, `"demand":{"serial":6,"end":70000,"left":2048,"window":3000,"span_ns":1500,"due_ns":99},`+
		`"credit":{"window":14000,"sent_ns":77,"lag_us":12,"least_rtt_ns":900}`)

	p.Demand().Due = 0
	text, _ = printed(t, captureOf(t, whole, p.Append(nil)), Options{})
	assert.NotContains(t, text, "due=", "a stamp of zero means none")
}

func TestEverySnapLengthGivesWhatWasCapturedAndNoMore(t *testing.T) {
	const fieldsEnd, optionsEnd, ackStartEnd, ackEnd = 24, 41, 60, 96
	packet := everything.Append(nil)
	records, _ := recordsIn(t, captureOf(t, whole, packet), 0)
	for captured := wire.HeaderSize; captured < len(packet); captured++ {
		want, ack := *records[0].Fields, *records[0].Ack
		want.Ack, want.Length, want.MaxLength = &ack, nil, nil
		if captured < ackEnd {
			ack.AckDetail = nil
		}
		if captured < ackStartEnd {
			want.Ack = nil
		}
		if captured < optionsEnd {
			want.Opening = nil
		}
		if captured < fieldsEnd {
			want.Number, want.Offset = nil, nil
		}
		got, summary := recordsIn(t, captureOf(t, headers+captured, packet), 0)
		require.Len(t, got, 1)
		if captured >= ackStartEnd {
			assert.Equal(t, new(2), got[0].MaxLength)
		} else if captured >= fieldsEnd {
			assert.GreaterOrEqual(t, *got[0].MaxLength, 2)
		}
		got[0].MaxLength = nil
		assert.Equal(t, &want, got[0].Fields, "%d bytes", captured)
		assert.Equal(t, Summary{Frames: 1, Decoded: 1, Packets: 1, Cut: 1}, summary)
	}
}

func TestTrains(t *testing.T) {
	tails := func(snap int) (tails []string) {
		text, _ := printed(t, captureOf(t, snap, train(1000, 1000, 1000, 10)), Options{})
		for line := range strings.Lines(text) {
			_, tail, _ := strings.Cut(strings.TrimSpace(line), "ecn=CE")
			tails = append(tails, strings.Fields(line)[0]+tail)
		}
		return tails
	}
	assert.Equal(t, []string{
		"1.1 number=0 offset=0 length=1000", "1.2 number=1 offset=1000 length=1000",
		"1.3 number=2 offset=2000 length=1000", "1.4 number=3 offset=3000 length=10",
	}, tails(whole))
	assert.Equal(t, []string{"1.1 number=0 offset=0 length=1000", "1.2 number=1 offset=1000 length<=2058 captured=76/2082"}, tails(headers+1100))
	assert.Equal(t, []string{"1 number=0 offset=0 length<=3082 captured=100/3106"}, tails(headers+100))
}

func TestAWelcomeIsNoTrainWhateverItsListenersSlot(t *testing.T) {
	welcome := wire.Packet{Kind: wire.Welcome, Flags: wire.FromListener, ID: id, Token: id&^0xff | wire.Version}
	welcome.SetOpening(wire.Opening{Nonce: id, MaxDatagram: 1472})
	records, summary := recordsIn(t, captureOf(t, whole, welcome.Append(nil)), 7007)
	assert.Len(t, records, 1)
	assert.Zero(t, summary.Malformed)
}

func TestTheLayerFollowsGopacketsOwn(t *testing.T) {
	layers.RegisterUDPPortLayerType(7007, LayerType)
	packet := gopacket.NewPacket(frameOf(t, train(600, 600, 5)), layers.LayerTypeIPv4, gopacket.Default)
	require.Nil(t, packet.ErrorLayer())
	require.Len(t, packet.Layers(), 2+3)
	for i, layer := range packet.Layers()[2:] {
		assert.Equal(t, LayerType, layer.LayerType())
		assert.Equal(t, int64(600*i), layer.(*Layer).Packet.Offset)
	}
	assert.True(t, gopacket.NewPacket(everything.Append(nil)[:50], LayerType, gopacket.Default).Metadata().Truncated)
	assert.NotNil(t, gopacket.NewPacket([]byte("no qclimb packet"), LayerType, gopacket.Default).ErrorLayer())
}

func TestOtherTrafficIsPassedOverUnlessItsPortIsNamed(t *testing.T) {
	others := [][]byte{
		[]byte("\x01\x06\x01\x00\x00\x01\x00\x00\x00\x00\x00\x00\x07example\x03com\x00\x00\x01\x00\x01"), // DNS, whose ID reads as Reset
		[]byte("\x01\x03\x01\x00\x00\x01\x00\x00\x00\x00\x00\x00\x03www\x07example\x00\x00\x01\x00\x01"), // and as Data
		append([]byte("\x01\x01\x06\x00\x3d\x1d\x7a\x91\x00\x01\x80\x00"), make([]byte, 288)...),         // DHCP
		[]byte("\x01\x01\x00\x0c\x21\x12\xa4\x42transactions\x00\x20\x00\x08\x00\x01portaddr"),           // STUN
		[]byte("short"), {},
	}
	file := captureOf(t, whole, append(others, train(1))...)
	records, summary := recordsIn(t, file, 0)
	assert.Equal(t, Summary{Frames: 7, Decoded: 1, Packets: 1}, summary)
	assert.Equal(t, 7, records[0].Frame)
	records, _ = recordsIn(t, file, 7007)
	assert.Len(t, records, 7)
}

func TestAKnownConnectionsMalformedPacketsAreShown(t *testing.T) {
	unknownKind, cutBySender := train(1), everything.Append(nil)[:70]
	unknownKind[1] = 99
	text, summary := printed(t, captureOf(t, whole, unknownKind, train(1), unknownKind, cutBySender), Options{})
	assert.Equal(t, Summary{Frames: 4, Decoded: 3, Packets: 3, Malformed: 2}, summary)
	assert.Contains(t, text, `Malformed dscp=36 ecn=CE size=25 error="unknown kind of packet"`)
	assert.Contains(t, text, `size=70 error="packet is cut short"`)
}

func recording(t *testing.T, name string) []byte {
	file, err := os.ReadFile(filepath.Join("..", "..", "input", "capture", "testdata", name))
	require.NoError(t, err)
	return file
}

func TestRealCapturesAreRecognisedByContent(t *testing.T) {
	for _, name := range []string{"qclimb.pcap.gz", "qclimb-any-ipv6.pcap.gz", "qclimb-loss-at-sender.pcap.gz", "qclimb-twice.pcapng.gz"} {
		byContent, summary := recordsIn(t, recording(t, name), 0)
		byPort, _ := recordsIn(t, recording(t, name), 4000)
		assert.Equal(t, byPort, byContent, name)
		assert.Zero(t, summary.Malformed, name)
		assert.Equal(t, "Hello", byContent[0].Kind)
	}
}

func TestRealTrainsAccountForEveryByte(t *testing.T) {
	const replies = 2000 + 300_000 + 7 + 1448 + 65_536 // as internal/input/capture recorded them
	records, summary := recordsIn(t, recording(t, "qclimb.pcap.gz"), 0)
	require.Greater(t, summary.Packets, summary.Decoded)
	records = slices.DeleteFunc(records, func(r Record) bool { return r.Kind != "Data" || r.From.Port() != 4000 })
	slices.SortFunc(records, func(a, b Record) int { return cmp.Compare(*a.Offset, *b.Offset) })
	var end int64
	for _, r := range records {
		require.LessOrEqual(t, *r.Offset, end)
		require.LessOrEqual(t, r.Size, 1472)
		end = max(end, *r.Offset+int64(*r.Length))
	}
	assert.EqualValues(t, replies, end)
}

func TestBadFilesNameTheCause(t *testing.T) {
	good := captureOf(t, whole, train(100))
	otherLink := slices.Clone(good)
	otherLink[20] = byte(layers.LinkTypeIEEE802_11)
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	_, err := w.Write(good)
	require.NoError(t, cmp.Or(err, w.Close()))
	for want, file := range map[string][]byte{
		"it is empty":                      {},
		"not a pcap or pcapng":             []byte("time,peer,size\n"),
		"header is damaged":                good[:20],
		"among the capture's 0 frames":     good[:24],
		"stops within its first frame":     good[:60],
		"packet 2: the capture is damaged": slices.Concat(good, bytes.Repeat([]byte{0x7f}, 100)),
		"cannot unpack the gzip data":      packed.Bytes()[:packed.Len()-4],
		"link type 105":                    otherLink,
		"headers of 1 frames":              captureOf(t, headers+11, train(100)),
		"headers of 2 frames":              captureOf(t, 22, train(100), train(100)),
		"check tcpdump's interface":        recording(t, "tcp.pcap.gz"),
	} {
		_, err := Print(t.Context(), io.Discard, bytes.NewReader(file), Options{})
		assert.ErrorContains(t, err, want)
	}
}

func TestAFileThatStopsEarlyKeepsItsWholeFrames(t *testing.T) {
	file := captureOf(t, whole, train(100), train(100))
	_, summary := printed(t, file[:len(file)-1], Options{})
	assert.Equal(t, Summary{Frames: 1, Decoded: 1, Packets: 1, CutShort: true}, summary)
	assert.Contains(t, summary.String(), "stops within a frame")
}

func TestALiveCaptureIsPrintedAsItComes(t *testing.T) {
	in, feed := io.Pipe()
	lines, out := io.Pipe()
	done := make(chan error)
	go func() {
		_, err := Print(t.Context(), out, in, Options{})
		done <- err
	}()
	_, err := feed.Write(captureOf(t, whole, train(7)))
	require.NoError(t, err)
	line, err := bufio.NewReader(lines).ReadString('\n')
	require.NoError(t, err)
	assert.Contains(t, line, "length=7")
	require.NoError(t, feed.Close())
	require.NoError(t, <-done)
}

func FuzzLayer(f *testing.F) {
	f.Add(everything.Append(nil), 50)
	f.Add(train(30, 30, 2), 200)
	f.Fuzz(func(t *testing.T, payload []byte, captured int) {
		if len(payload) > 60_000 || captured < wire.HeaderSize || captured > whole {
			return
		}
		records, _ := recordsIn(t, captureOf(t, headers+captured, payload), 7007)
		total := 0
		for _, r := range records {
			total += r.Size
			if r.Fields != nil {
				require.GreaterOrEqual(t, *cmp.Or(r.Length, r.MaxLength, new(0)), 0)
			}
		}
		require.Equal(t, len(payload), total)
	})
}
