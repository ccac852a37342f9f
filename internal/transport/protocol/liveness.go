package protocol

import (
	"time"

	"github.com/qclimb/qclimb/internal/transport/protocol/stream"
)

const (
	// A peer whose host has said that its port is closed has this long to speak. A dialler gets longer, since it may have moved.
	listenerGrace, diallerGrace = 500 * time.Millisecond, 2 * stream.AwaitEvery
	// So many losses in a row, lasting the peer timeout, mean a path that carries probes but no data.
	maxLossesInARow = 32
	// Keep-alives fall on a grid, so that one wake-up serves many. This many slots keep each burst within a small socket buffer.
	keepAliveSlots = 512
)

// liveness notices a peer that has gone.
type liveness struct {
	timeout     time.Duration
	keepAlive   time.Duration // the silence after which an idle connection asks
	heardAt     time.Duration
	askedAt     time.Duration // when we first asked after that, or Never
	deliveredAt time.Duration // when the peer last acknowledged new bytes
	losingSince time.Duration
	refusedAt   time.Duration // when its host said "port unreachable", or Never
	disowned    bool          // a Reset in the clear has said as much
	losses      uint8         // in a row
	quiet       bool          // keep-alives are off
}

func newLiveness(now time.Duration, settings *Settings) liveness {
	l := liveness{timeout: settings.PeerTimeout, heardAt: now, askedAt: Never, refusedAt: Never, quiet: settings.KeepAlive < 0}
	l.setKeepAlive(settings.KeepAlive)
	return l
}

func (l *liveness) setKeepAlive(period time.Duration) {
	l.keepAlive = period
	if period <= 0 {
		l.keepAlive = l.timeout / 2
	}
}

func (l *liveness) onHeard(now time.Duration) {
	l.heardAt, l.askedAt, l.refusedAt, l.disowned = now, Never, Never, false
}

func (l *liveness) onAsking(now time.Duration) { l.askedAt = min(l.askedAt, now) }

func (l *liveness) onDelivered(now time.Duration) { l.deliveredAt, l.losses = now, 0 }

func (l *liveness) onLoss(now time.Duration) {
	if l.losses == 0 {
		l.losingSince = now
	}
	l.losses = min(l.losses+1, maxLossesInARow)
}

// onWindowShut excuses the losses so far: a window that shrank has refused them, and not the path.
func (l *liveness) onWindowShut() { l.losses = 0 }

// onRefused reports whether this is the first refusal since the peer was last heard.
func (l *liveness) onRefused(now time.Duration) (first bool) {
	first = l.refusedAt == Never
	l.refusedAt = min(l.refusedAt, now)
	return first
}

// excuse takes time that our own process has lost out of the peer's silence.
func (l *liveness) excuse(now, lost time.Duration) {
	l.heardAt = min(l.heardAt+lost, now)
	for _, at := range [...]*time.Duration{&l.askedAt, &l.refusedAt} {
		if *at != Never {
			*at = min(*at+lost, now)
		}
	}
}

// keepAliveAt comes a little later for the accepting side, so that the dialler's probe serves both.
func (l *liveness) keepAliveAt(accepted bool) time.Duration {
	silence := l.keepAlive
	switch {
	case l.quiet:
		return Never
	case accepted:
		silence = l.keepAlive / 8 * 9
	}
	return (l.heardAt + silence).Truncate(l.keepAlive / keepAliveSlots)
}

// timesOutAt leaves the peer nearly half of the timeout to answer, however late we were in asking.
func (l *liveness) timesOutAt() time.Duration {
	if l.askedAt == Never {
		return Never
	}
	return max(l.heardAt+l.timeout, l.askedAt+l.timeout/16*7)
}

// deadAt returns when the peer has been silent for too long, if it is being asked, or no data has got through for as long.
func (l *liveness) deadAt(asking bool) time.Duration {
	at := Never
	if asking {
		at = l.timesOutAt()
	}
	if l.losses == maxLossesInARow {
		at = min(at, l.losingSince+l.timeout)
	}
	return at
}

// goneAt returns when a refusal is believed, if the peer has so long to speak.
func (l *liveness) goneAt(grace time.Duration) time.Duration {
	return min(l.refusedAt+grace, l.timesOutAt())
}

// SetKeepAlive turns keep-alives on or off. Streams share them, so none can turn them off.
func (c *Conn) SetKeepAlive(on bool) {
	if on || c.mux == nil {
		c.liveness.quiet = !on
	}
}

// SetKeepAlivePeriod sets the silence after which one is sent. Zero is half of the peer timeout. A stream can only shorten it.
func (c *Conn) SetKeepAlivePeriod(period time.Duration) {
	if c.mux == nil || period > 0 && period < c.liveness.keepAlive {
		c.liveness.setKeepAlive(period)
	}
}

// askAt returns when a connection with nothing in flight next asks after its peer.
func (c *Conn) askAt() time.Duration {
	at, until := c.liveness.keepAliveAt(c.accepted), c.stream.Expectation.Until()
	switch {
	case c.accepted: // a server that waits for its next request looks just like a caller that waits for an answer
		return at
	case c.mux != nil:
		until = c.mux.AwaitUntil()
	}
	return min(at, c.stream.Expectation.AskAt(c.liveness.heardAt, until))
}
