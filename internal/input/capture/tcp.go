package capture

import "time"

const (
	flagFIN = 1 << iota
	flagSYN
	flagRST
	flagPSH
	flagACK
)

// optionMSS comes first in every common system's SYN.
const optionMSS = 2

// fullSegment is a little under the least segment size of a common path.
const fullSegment = 1200

type tcpState struct {
	hasSYN bool
	first  uint32 // the SYN's sequence number
	closed bool   // by FIN or RST
	pushes bool   // the sender is known to mark the ends of its writes
	mss    int    // from the SYN, or 0
	window uint16 // the receiver's latest, unscaled
}

func (f *finder) takeTCP(p *Packet) {
	at, sequence, flags := time.Duration(p.Time.UnixNano()), be.Uint32(p.TCP[4:]), p.TCP[13]
	s := f.tcpStream(p, sequence, flags)
	if s == nil {
		return
	}
	if flags&flagRST != 0 {
		s.tcp.closed, s.reverse.tcp.closed = true, true
		return // its payload is not the stream's
	}
	if flags&flagSYN != 0 {
		s.tcp.hasSYN, s.tcp.first = true, sequence
		if options := p.TCP[min(tcpSize, len(p.TCP)):]; len(options) >= 4 && options[0] == optionMSS {
			s.tcp.mss = int(be.Uint16(options[2:]))
		}
		sequence++
		if !s.placed {
			s.place(at, int64(sequence), false)
		}
		s.reverse.expectAnswer(at, s.unwrap(sequence))
	}
	if r := s.reverse; flags&flagACK != 0 && r.takeAck(at, r.unwrap(be.Uint32(p.TCP[8:]))) {
		window := be.Uint16(p.TCP[14:])
		if window > r.tcp.window {
			r.releasedAt = at
		}
		r.tcp.window = window
		r.noteWindow(at, window == 0 && r.tcp.pushes)
	}
	start := s.unwrap(sequence)
	end := start + int64(p.Length)
	// Every system that sends options also sets PSH. A packet generator may do neither.
	s.tcp.pushes = s.tcp.pushes || flags&flagPSH != 0 || p.TCP[12]>>4 > tcpSize/4
	if p.Length > 0 {
		g := segment{at: at, start: start, end: end, backlog: small}
		switch {
		case flags&flagPSH == 0 && s.tcp.pushes:
			g.backlog = unwritten
		case s.isWholeBurst(p):
			g.backlog = pressed
		case p.Length >= fullSegment:
			g.backlog = full
		}
		s.takeData(g)
	}
	if flags&flagFIN != 0 {
		s.tcp.closed = true
		s.takeEnd(at, end)
	}
}

// isWholeBurst reports whether p is several full segments, on which Linux sets PSH in mid-write too.
func (s *stream) isWholeBurst(p *Packet) bool {
	size := min(s.tcp.mss, s.reverse.tcp.mss) - (int(p.TCP[12]>>4)*4 - tcpSize)
	return size > 0 && p.Length > size && p.Length%size == 0
}

// unwrap returns the offset nearest to the stream's present one that has a sequence number.
func (s *stream) unwrap(sequence uint32) int64 {
	return s.latest.end + int64(int32(sequence-uint32(s.latest.end)))
}

// tcpStream returns the stream that p belongs to, or nil if p is not reason enough to begin one.
func (f *finder) tcpStream(p *Packet, sequence uint32, flags byte) *stream {
	k := key{a: p.From, b: p.To}
	if k.a.Compare(k.b) > 0 {
		k.a, k.b = k.b, k.a
	}
	syn := flags&flagSYN != 0
	if syn && flags&flagACK != 0 && len(f.servers) < generation {
		f.servers[p.From] = true
	}
	if c := f.find(k); c != nil {
		s := c.streamFrom(p)
		if !s.isReused(p, sequence, flags) {
			return s
		}
		if !syn && !s.tcp.closed && flags&flagRST == 0 {
			c.leaps++
		}
	}
	if !syn && p.Length == 0 || flags&flagRST != 0 {
		return nil
	}
	client, server := p.From, p.To
	if syn && flags&flagACK != 0 || !syn && f.looksLikeReply(p) {
		client, server = server, client
	}
	c := f.open(k, client, server)
	c.genuine = true
	return c.streamFrom(p)
}

func (c *connection) streamFrom(p *Packet) *stream {
	if p.From == c.client {
		return &c.fromClient
	}
	return &c.fromServer
}

// isReused reports whether p belongs to a later connection between the same ports.
func (s *stream) isReused(p *Packet, sequence uint32, flags byte) bool {
	if flags&flagSYN != 0 {
		return s.placed && (s.tcp.closed || !s.tcp.hasSYN || s.tcp.first != sequence)
	}
	leap := s.unwrap(sequence) - s.latest.end
	return s.placed && p.Length > 0 && (leap > maxLeap || leap < -maxLeap || s.ended && leap > 0)
}

// looksLikeReply guesses whether p is the server's, for a connection whose handshake was missed.
func (f *finder) looksLikeReply(p *Packet) bool {
	if f.servers[p.From] != f.servers[p.To] {
		return f.servers[p.From]
	}
	return p.From.Port() < p.To.Port()
}
