// Package capture reads pcap and pcapng files.
//
// It has three layers. A [Reader] gives a file's TCP and UDP packets, [SplitTrain] cuts a UDP
// payload into qclimb's datagrams, and [Flows] builds on both to find an application's flows.
//
// # Peers and sizes
//
// A client's flows have the server's IP:port as their peer, and a server's flows have the client's
// IP, as on a live connection. Where TCP's handshake was missed, the server is the end that answered
// another handshake, or else the one with the lower port.
//
// Sizes are differences of stream offsets, so a byte counts once if it is retransmitted, reordered
// or captured twice, as inside and outside a tunnel. TSO and GRO packets and qclimb's trains may be whole or cut by the snap
// length. Where only part of a connection was captured, its first and last flows have the size that
// was seen. At least 65,536 connections are followed at once; one that is silent while more than that
// send may be taken for a new one. A damaged file gives an error that names the packet.
//
// A flow's first segment is as the capture shows it for TCP, offloaded or not, and one datagram for qclimb.
// A flow answers the other end's latest, if that end has sent since this one did.
//
// # Bytes that the capture missed
//
// They count towards the flow around them, unless they may hide where flows end: the other direction was missed
// at the same time, they followed a turn, or the stream showed nothing for a round trip and 10 ms (250 ms in mid-write).
// Then they are left out, and what was seen on each side of them is a flow. Either way there is a warning.
//
// # Where a flow ends
//
// The rules are a live connection's under the default policy, as far as packets show them. A flow ends
// at a turn, when the other end has sent in between, unless the two keep sending at once. (A live
// connection excuses the first 16 KiB of that, so it cuts multiplexed calls into more flows.) A flow also
// ends after 10 ms with no new data, unless one of these shows that the sender was waiting for the network:
//
//   - TCP's last segment had no PSH, so the write goes on.
//   - The receiver's window is closed, so the reader is slow.
//   - Data resumes within 3 ms of an acknowledgement, a repair or a window update, allowing for the way
//     to the sender and back; and the flow has sent 4,380 bytes, or has had a loss and sent a full
//     packet. That is a long round trip, or loss recovery.
//   - The pause is under 250 ms, and follows an offloaded burst of whole TCP segments, or a full qclimb
//     packet that asks for a prompt Ack. That is a lost tail, or a busy host.
//
// Some things cannot be seen. BeginFlow and EndFlow leave no mark. Rarely, one of the signs above
// appears by chance and joins two messages. Away from the sender, the lost end of a flow can look like a
// pause, and split it. A snap length hides the later headers in a qclimb train: sizes stay exact where
// the capture has the Ack or the next packet, and are otherwise estimated at 24 bytes for each hidden header.
package capture

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
)

// MagicSize is how much of a file Recognise needs.
const MagicSize = 12

const (
	maxFrameBytes   = 1 << 20 // above Linux's largest offloaded packet
	maxBetweenBytes = 8 << 20 // from one packet to the next, which bounds what pcapgo allocates
	maxDescriptions = 1 << 18 // of interfaces and host names, which pcapgo keeps
	lastYear        = 2261    // of a time in nanoseconds
)

// Recognise reports whether head is the beginning of a capture.
func Recognise(head []byte) bool { return isPcap(head) || isPcapng(head) }

func isPcap(head []byte) bool {
	magics := []string{"\xa1\xb2\xc3\xd4", "\xd4\xc3\xb2\xa1", "\xa1\xb2\x3c\x4d", "\x4d\x3c\xb2\xa1"}
	return len(head) >= 4 && slices.Contains(magics, string(head[:4]))
}

// The first four bytes alone are line ends, with which a text could begin.
func isPcapng(head []byte) bool {
	return len(head) >= MagicSize && string(head[:4]) == "\n\r\r\n" &&
		(string(head[8:12]) == "\x1a\x2b\x3c\x4d" || string(head[8:12]) == "\x4d\x3c\x2b\x1a")
}

// Reader reads a capture's TCP and UDP packets, from inside VXLAN, Geneve and IP-in-IP too, and passes over the rest.
type Reader struct {
	source source
	pcap   *pcapgo.Reader // one of these two is nil
	pcapng *pcapgo.NgReader
	packet Packet

	frames      int
	skipped     skips
	unknownLink error // about some frame that was passed over
	cutShort    bool
}

// ErrSnapped is about one packet alone, so a Reader can go on after it.
var ErrSnapped = errors.New("the snap length cuts off its headers: capture again with tcpdump -s 160 or more")

// Frames returns how many packets of any kind have been read.
func (r *Reader) Frames() int { return r.frames }

// UnknownLink returns an error if a frame was passed over for its link type.
func (r *Reader) UnknownLink() error { return r.unknownLink }

// CutShort reports whether the file was seen to stop within a packet.
func (r *Reader) CutShort() bool { return r.cutShort }

// NewReader reads the header of a capture, which must not be compressed.
func NewReader(file io.Reader) (*Reader, error) {
	r := &Reader{source: source{r: file}}
	head := make([]byte, MagicSize)
	_, err := io.ReadFull(&r.source, head)
	whole := io.MultiReader(bytes.NewReader(head), &r.source)
	switch {
	case err != nil:
	case isPcapng(head):
		r.pcapng, err = pcapgo.NewNgReader(whole, pcapgo.NgReaderOptions{WantMixedLinkType: true})
	case isPcap(head):
		if r.pcap, err = pcapgo.NewReader(whole); err == nil {
			r.pcap.SetSnaplen(maxFrameBytes)
		}
	default:
		return nil, errors.New("this is not a pcap or pcapng capture")
	}
	switch {
	case err == nil:
		return r, nil
	case r.source.err != nil:
		return nil, r.source.err
	}
	return nil, fmt.Errorf("the capture's header is damaged or cut short (%w): copy the file again", err)
}

// Next returns the next packet, which is good until the next call, or io.EOF.
// A file that stops within a packet, as when tcpdump is killed, ends before that packet.
func (r *Reader) Next() (*Packet, error) {
	for {
		r.source.recent = 0
		frame, info, link, err := r.readFrame()
		if err != nil {
			return nil, r.explain(err)
		}
		r.frames++
		if year := info.Timestamp.Year(); year < 1970 || year > lastYear {
			return nil, fmt.Errorf("packet %d has no time from 1970 to %d: capture again with tcpdump or dumpcap", r.frames, lastYear)
		}
		ip, result := stripLink(link, frame)
		if result == otherLink && r.unknownLink == nil {
			r.unknownLink = fmt.Errorf("the capture's link type %d is not supported: capture on Ethernet, loopback or \"any\"", link)
		}
		r.packet = Packet{Number: r.frames, Time: info.Timestamp}
		if result == parsed {
			result = r.packet.parseIP(ip, info.Length-len(frame))
		}
		switch result {
		case parsed:
			return &r.packet, nil
		case snapped:
			return nil, snapError(r.frames)
		default:
			r.skipped[result]++
		}
	}
}

func snapError(packet int) error { return fmt.Errorf("packet %d: %w", packet, ErrSnapped) }

func (r *Reader) readFrame() (frame []byte, info gopacket.CaptureInfo, link layers.LinkType, err error) {
	defer func() {
		// Where int has 32 bits, pcapgo takes a damaged length or index for a negative one.
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%v", cause)
		}
	}()
	if r.pcap != nil {
		frame, info, err = r.pcap.ZeroCopyReadPacketData()
		return frame, info, r.pcap.LinkType(), err
	}
	if frame, info, err = r.pcapng.ZeroCopyReadPacketData(); err != nil {
		return nil, info, 0, err
	}
	if r.pcapng.NInterfaces()+r.pcapng.NNames() > maxDescriptions {
		return nil, info, 0, fmt.Errorf("over %d interfaces and host names", maxDescriptions)
	}
	link, _ = info.AncillaryData[0].(layers.LinkType)
	return frame, info, link, nil
}

func (r *Reader) explain(err error) error {
	switch {
	case r.source.err != nil:
		return r.source.err
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF) && r.source.recent <= maxFrameBytes:
		r.cutShort = errors.Is(err, io.ErrUnexpectedEOF)
		return io.EOF
	}
	return fmt.Errorf("packet %d: the capture is damaged (%w): copy it again, or keep the packets before with tcpdump -r FILE -c N -w NEW", r.frames+1, err)
}

// source keeps the file's own error, such as gzip's, apart from what pcapgo makes of it.
type source struct {
	r      io.Reader
	recent int // bytes read for the present packet
	err    error
}

func (s *source) Read(p []byte) (int, error) {
	if s.recent > maxBetweenBytes {
		return 0, errors.New("8 MiB hold no whole packet")
	}
	n, err := s.r.Read(p)
	s.recent += n
	if err != nil && !errors.Is(err, io.EOF) {
		s.err = err
	}
	return n, err
}
