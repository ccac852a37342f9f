package tunnel

import (
	"log/slog"
	"os"
	"time"

	"github.com/qclimb/qclimb/internal/tool/tlsfiles"
)

// Config says what a tunnel joins.
type Config struct {
	Listen, To Endpoint
	Socket     *os.File        // if not nil, it is listened on in place of Listen
	ReusePort  bool            // another tunnel may listen there too
	Multiplex  bool            // the connections to a qclimb target are streams of one
	HTTP2      bool            // each HTTP/2 call gets a qclimb stream of its own; this implies Multiplex
	PolicyFile string          // for what is sent over qclimb; may be empty
	TLS        *tlsfiles.Store // for each side that is qclimb; nil means plaintext
	Drain      time.Duration   // how long open connections may go on after a stop
	Logger     *slog.Logger    // nil means silence
	Admin      string          // the host:port for metrics and health; may be empty

	TCPFallback bool    // each qclimb side also takes plain TCP, or turns to it
	Levels      *Levels // for each qclimb side; may be nil, and HTTP2 overrides it

	Allow       AllowList // judges each peer by its own address, and never by its PROXY header
	AcceptProxy bool      // each peer must begin with a PROXY header, which names the client
	SendProxy   byte      // the version of the PROXY header that the target gets, or 0 for none
}

// OnlyTCP reports whether neither side is qclimb.
func (c *Config) OnlyTCP() bool { return c.Listen.Scheme == TCP && c.To.Scheme == TCP }

// DialsItself reports whether the target is plainly the tunnel's own port.
func (c *Config) DialsItself() bool {
	to := c.To
	if c.TCPFallback {
		to.Scheme = c.Listen.Scheme // a qclimb side has the TCP port too
	}
	return c.Listen.Receives(to)
}
