package capture

import (
	"errors"
	"fmt"
	"strings"
)

// An outcome is what became of a packet. All but the first two are causes for skipping it.
type outcome int

const (
	parsed  outcome = iota
	snapped         // too little of it was captured

	snappedInTunnel
	otherTunnel
	hiddenQclimb
	otherLink
	otherUDP
	otherProtocol
	laterFragment
	notIP
	malformed
	outcomes
)

var causes = [outcomes]string{
	snappedInTunnel: "cut off inside a tunnel (capture again with tcpdump -s 256 or more)",
	otherTunnel:     "in GRE, IPsec, MPLS or another tunnel that is not opened (capture inside it)",
	hiddenQclimb:    "like encrypted or multiplexed qclimb (have the program record a trace)",
	otherLink:       "of an unsupported link type",
	otherUDP:        "of UDP that is not qclimb",
	otherProtocol:   "neither TCP nor UDP",
	laterFragment:   "in later IP fragments",
	notIP:           "not IP",
	malformed:       "malformed",
}

// skips counts packets by outcome.
type skips [outcomes]int

// describe returns "" if none was skipped.
func (s *skips) describe() string {
	var parts []string
	for cause, count := range s {
		if count > 0 {
			parts = append(parts, fmt.Sprintf("%d %s", count, causes[cause]))
		}
	}
	return strings.Join(parts, ", ")
}

// noData is the error for a capture with no flows. It blames the filter only if no packet may hide some.
func (s *skips) noData(packets int) error {
	text := fmt.Sprintf("no TCP or qclimb data is among the capture's %d packets", packets)
	if s[snappedInTunnel]+s[otherTunnel]+s[hiddenQclimb] == 0 {
		text += ": check tcpdump's interface and filter"
	}
	if skipped := s.describe(); skipped != "" {
		text += "; skipped: " + skipped
	}
	return errors.New(text)
}

// unseen is what the offsets of connections show that their packets do not.
type unseen struct {
	missed  int64 // bytes
	leftOut int64 // those of them that are in no flow
	leaps   int   // of over maxLeap
}

func (f *finder) warnings(r *Reader) (warnings []string) {
	warn := func(format string, count int64) { warnings = append(warnings, fmt.Sprintf(format, count)) }
	const advice = " (did tcpdump drop packets, or were captures joined?)"
	if f.leftOut > 0 {
		warn("the capture missed %d bytes that may span several flows: they are left out, and the flows beside them may be cut short"+advice, f.leftOut)
	}
	if counted := f.missed - f.leftOut; counted > 0 {
		warn("the capture missed %d bytes within flows: they are counted all the same", counted)
	}
	if f.leaps > 0 {
		warn("the capture missed over 64 MiB of a connection, or the handshake of a new one on its ports, in %d places: nothing is counted for them", int64(f.leaps))
	}
	if skipped := f.skipped.describe(); skipped != "" {
		warnings = append(warnings, fmt.Sprintf("skipped among the capture's %d packets: %s", r.frames, skipped))
	}
	if r.cutShort {
		warn("the capture stops within packet %d: its last flows may be cut short", int64(r.frames+1))
	}
	return warnings
}
