package capture

import (
	"cmp"
	"net/netip"
	"time"
)

// maxLeap is the furthest that a stream is believed to move unseen.
const maxLeap = 64 << 20

// A connection is a pair of streams, of either protocol.
type connection struct {
	client, server         netip.AddrPort
	fromClient, fromServer stream
	genuine                bool // it is not other UDP traffic that resembles qclimb's
	dataPackets            int  // that resemble qclimb's
	lastPacket             int  // the number of the latest, which may be a train
	flows                  *[]Flow
	unseen
}

// A stream is one direction of a connection. A flow's size is a difference of its offsets,
// so a byte counts once whether the capture shows it twice, late or, within one flow, never.
type stream struct {
	conn    *connection
	reverse *stream
	peer    string // made for the first flow

	placed     bool          // the offsets below have a value
	joinedLate bool          // the present flow may have begun before the capture
	start      int64         // of the present flow, which is empty if this is latest.end
	startedAt  time.Duration // when it began
	firstWrite int64         // of the present flow, once its first segment has been seen
	request    int64         // likewise, if it answers one
	latest     segment       // the furthest that has been seen
	acked      int64
	hasAcks    bool
	ended      bool // latest.end is the end of the stream

	gaps  []gap         // from the present flow on, in order
	gapAt time.Duration // when one last opened or grew

	pauses
	tcp    tcpState
	qclimb qclimbState
}

// A segment is a packet's stream bytes.
type segment struct {
	at         time.Duration
	start, end int64
	// Where a snap length hides the headers in a train, end is the least that it can be.
	// These are how much further it probably goes, and may go.
	likely, most int64
	firstEnd     int64 // where the first datagram of such a train probably ends, or 0

	backlog     backlog
	mayBeRepair bool
}

func newConnection(client, server netip.AddrPort, flows *[]Flow) *connection {
	c := &connection{client: client, server: server, flows: flows}
	c.fromClient.conn, c.fromClient.reverse = c, &c.fromServer
	c.fromServer.conn, c.fromServer.reverse = c, &c.fromClient
	return c
}

// place says where the stream begins, or where the capture joins it.
func (s *stream) place(at time.Duration, offset int64, late bool) {
	s.placed, s.joinedLate, s.hasAcks = true, late, false
	s.start, s.acked, s.latest = offset, offset, segment{at: at, start: offset, end: offset}
}

func (s *stream) takeData(g segment) {
	if !s.placed {
		s.place(g.at, g.start, true)
	}
	if s.joinedLate && g.start < s.start && s.start-g.start < maxLeap {
		s.start, s.firstWrite = g.start, 0
	}
	s.noteGap(g.at, g.start, false)
	s.fillGaps(g)
	if g.end <= s.latest.end {
		s.noteLoss(g.at)
		s.noteFirst(g)
		return
	}
	if s.start == s.latest.end {
		s.beginFlow(g.at)
	} else if s.beginsFlow(g) {
		s.endFlow(s.boundaryBefore(g), false)
		s.beginFlow(g.at)
	}
	s.noteFirst(g)
	s.latest, s.hasRead, s.reverse.hasRead = g, false, true
	s.reverse.expectAnswer(g.at, g.end)
}

func (s *stream) beginFlow(at time.Duration) {
	s.startedAt, s.firstWrite, s.request = at, 0, 0
	if s.hasRead {
		s.request = s.reverse.latestSize()
	}
}

// noteFirst takes g for the present flow's first segment if it holds the first byte, however late it comes.
func (s *stream) noteFirst(g segment) {
	if end := cmp.Or(g.firstEnd, g.end); s.firstWrite == 0 && g.start <= s.start && s.start < end {
		s.firstWrite = end - s.start
	}
}

// boundaryBefore shares out the unseen bytes before g. Those acknowledged were missed by the
// capture and end the old flow; the rest were lost or overtaken and begin the new one.
func (s *stream) boundaryBefore(g segment) int64 {
	if g.start <= s.latest.end+s.latest.most {
		return max(g.start, s.latest.end)
	}
	return min(s.furthest(), g.start)
}

// furthest is the best knowledge of how far the stream has come.
func (s *stream) furthest() int64 {
	// One offset alone is taken for the stream's end, which both protocols acknowledge as a byte.
	if s.ended || s.acked == s.latest.end+s.latest.likely+1 || s.acked < s.latest.end {
		return s.latest.end + s.latest.likely
	}
	return s.acked
}

// takeAck takes the other end's word that all before offset has arrived.
// It reports whether that is as new as any before it.
func (s *stream) takeAck(at time.Duration, offset int64) (current bool) {
	if !s.placed || offset < s.acked || offset > s.latest.end+maxLeap {
		return false
	}
	if offset > s.acked {
		s.releasedAt = at
	}
	if offset > s.acked && !s.ended && offset > s.latest.end+s.latest.most+1 { // one more may be the stream's end
		afterTurn := s.hasRead && s.latest.backlog != unwritten && s.score < streamingScore
		s.noteGap(at, offset, afterTurn)
		s.reverse.hasRead = s.reverse.hasRead || afterTurn
	}
	s.acked, s.hasAcks = offset, true
	s.reverse.noteAnswer(at, offset)
	return true
}

// takeEnd takes the sender's word that the stream ends at offset.
func (s *stream) takeEnd(at time.Duration, offset int64) {
	if !s.placed || offset < s.latest.end || offset-s.latest.end > maxLeap {
		return
	}
	if offset > s.latest.end+s.latest.most { // it has overtaken data, which may be a new flow
		s.takeData(segment{at: at, start: offset, end: offset})
	}
	s.latest.end, s.latest.likely, s.latest.most, s.ended = offset, 0, 0, true
}

func (s *stream) finish() {
	if s.start < s.latest.end {
		s.endFlow(s.furthest(), true)
	}
	for _, h := range s.gaps { // with no flow to count them in
		if unseen := min(h.end, s.furthest()) - h.start; unseen > 0 {
			s.conn.missed, s.conn.leftOut = s.conn.missed+unseen, s.conn.leftOut+unseen
		}
	}
	s.gaps = nil
}

func (s *stream) endFlow(end int64, final bool) {
	s.settleGaps(end, final)
	s.emit(end)
	s.start, s.joinedLate, s.lossy = end, false, false
}

// emit records the present flow as far as end, unless it is empty.
func (s *stream) emit(end int64) {
	if c := s.conn; c.genuine && end > s.start {
		if s.peer == "" && s == &c.fromClient {
			s.peer = c.server.String()
		} else if s.peer == "" {
			s.peer = c.client.Addr().String()
		}
		*c.flows = append(*c.flows, Flow{s.startedAt, s.peer, end - s.start, min(s.firstWrite, end-s.start), s.request})
	}
}
