package doctor

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"
)

// Status is how a check came out.
type Status string

// The statuses.
const (
	OK      Status = "ok"
	Note    Status = "note" // worth knowing, but slight or past mending
	Problem Status = "problem"
)

// Finding is the result of one check of the host.
type Finding struct {
	Check     string `json:"check"`
	Interface string `json:"interface,omitempty"`
	Status    Status `json:"status"`
	Detail    string `json:"detail"`
	Command   string `json:"command,omitempty"` // that mends it, for a root shell
}

func checkHost(h host, dscp []uint8) []Finding {
	findings := checkSocket(h)
	for _, d := range h.devices {
		for _, f := range append(checkOffloads(d), checkQdiscs(d, dscp)) {
			f.Interface = d.name
			findings = append(findings, f)
		}
	}
	return findings
}

func checkSocket(h host) []Finding {
	if h.socketErr != nil {
		return []Finding{{Check: "socket", Status: Problem, Detail: "cannot open one on loopback: " + h.socketErr.Error()}}
	}
	s := h.socket
	findings := []Finding{checkFeature("marks", s.SendsDSCP && s.SendsECN && s.ReceivesECN, h.proved.marks,
		"sockets set and read DSCP and ECN", "sockets cannot set and read both DSCP and ECN; see Platforms in docs/guide.md")}
	switch {
	case h.system != "linux":
		findings = append(findings, Finding{Check: "batching", Status: Note, Detail: "one packet a system call: only Linux has the fast path"})
	case h.forcedPortable:
		findings = append(findings, Finding{Check: "batching", Status: Problem, Detail: "QCLIMB_PORTABLE=1 turns off batching, GSO and GRO", Command: "unset QCLIMB_PORTABLE"})
	default:
		findings = append(findings, checkTrains(h)...)
	}
	return append(findings,
		checkBuffer(h.system, "receive-buffer", "net.core.rmem_max", s.ReceiveBuffer, wantedReceiveBuffer, Problem),
		// A short send buffer only makes writers wait.
		checkBuffer(h.system, "send-buffer", "net.core.wmem_max", s.SendBuffer, wantedSendBuffer, Note))
}

func checkFeature(check string, claimed, proved bool, with, without string) Finding {
	switch {
	case !claimed:
		return Finding{Check: check, Status: Problem, Detail: without}
	case !proved:
		return Finding{Check: check, Status: Problem, Detail: "the system accepts the option, but it failed a test over loopback"}
	}
	return Finding{Check: check, Status: OK, Detail: with}
}

func checkTrains(h host) []Finding {
	gso := checkFeature("udp-gso", h.socket.GSO, h.proved.gso, "the kernel sends trains", "the kernel lacks UDP_SEGMENT: run Linux 4.18 or later, and not in gVisor")
	gro := checkFeature("udp-gro", h.socket.GRO, h.proved.gro, "the kernel receives trains", "the kernel lacks UDP_GRO: run Linux 5.0 or later, and not in gVisor")
	switch {
	case !h.socket.GRO:
		return []Finding{gso, gro}
	case !h.proved.gso:
		gro.Status, gro.Detail = Note, "unknown: it takes GSO to send a train over loopback"
	}
	return []Finding{gso, gro, checkGROMarks(h.release)}
}

func checkBuffer(system, check, sysctl string, granted, wanted int, ifShort Status) Finding {
	f := Finding{Check: check, Status: OK}
	var command string
	switch system {
	case "linux":
		granted /= 2 // it reports double, to cover its bookkeeping
		command = fmt.Sprintf("sysctl -w %s=%d", sysctl, wanted)
	case "darwin", "freebsd":
		command = fmt.Sprintf("sysctl -w kern.ipc.maxsockbuf=%d", 2*wantedReceiveBuffer) // bookkeeping included
	}
	f.Detail = fmt.Sprintf("%d KiB of the %d that qclimb asks for", granted>>10, wanted>>10)
	if granted < wanted {
		f.Status, f.Command = ifShort, command
	}
	return f
}

// usefulOffloads lists, for each, the kernel's features of which any will do.
var usefulOffloads = []struct {
	check    string
	features []string
	without  string
}{
	{"tx-checksum", []string{"tx-checksum-ip-generic", "tx-checksum-ipv4"}, "older kernels then refuse trains"},
	{"rx-checksum", []string{"rx-checksum"}, "the processor checks every byte"},
	{"scatter-gather", []string{"tx-scatter-gather"}, "every train is copied"},
	{"tx-udp-segmentation", []string{"tx-udp-segmentation"}, "the processor cuts up trains"},
	{"gro", []string{"rx-gro"}, "packets from the wire climb the stack one by one"},
}

func checkOffloads(d device) (findings []Finding) {
	if d.offloadsErr != nil {
		return []Finding{{Check: "offloads", Status: Note, Detail: "unknown: " + d.offloadsErr.Error()}}
	}
	for _, o := range usefulOffloads {
		f := Finding{Check: o.check, Status: Note, Detail: "the device lacks it; " + o.without}
		if slices.ContainsFunc(o.features, func(name string) bool { return d.offloads[name].on }) {
			f.Status, f.Detail = OK, "on"
		} else if i := slices.IndexFunc(o.features, func(name string) bool { return d.offloads[name].changeable }); i >= 0 {
			f.Status, f.Detail = Problem, "off; "+o.without
			f.Command = fmt.Sprintf("ethtool -K %s %s on", shellWord(d.name), o.features[i])
			if d.veth && o.check == "gro" { // or every container would have a problem
				f.Status, f.Detail = Note, "off, as is usual on veth; "+o.without
			}
		}
		findings = append(findings, f)
	}
	return findings
}

// band is where Linux's default map puts an IPv4 packet: 0 is served first. It reads
// the DSCP's low bits as RFC 1349's "low delay" and "high throughput".
func band(dscp uint8) int { return [...]int{1, 2, 0, 1}[dscp>>1&3] }

func checkQdiscs(d device, dscp []uint8) Finding {
	f := Finding{Check: "qdisc", Status: OK}
	if d.qdiscsErr != nil {
		f.Status, f.Detail = Note, "unknown: "+d.qdiscsErr.Error()
		return f
	}
	var kinds []string
	for _, q := range d.qdiscs {
		if !slices.Contains(kinds, q.kind) {
			kinds = append(kinds, q.kind)
		}
	}
	f.Detail = cmp.Or(strings.Join(kinds, ", "), "none")
	if d.ranked || !slices.ContainsFunc(d.qdiscs, func(q qdisc) bool { return q.banded }) {
		return f
	}
	for level, worse := range dscp {
		if i := slices.IndexFunc(dscp[:level], func(better uint8) bool { return band(worse) < band(better) }); i >= 0 {
			f.Status = Note
			f.Detail += fmt.Sprintf(": over IPv4 it serves DSCP %d before %d; docs/deployment.md has a table that avoids this", worse, dscp[i])
			break
		}
	}
	return f
}

var plainWord = regexp.MustCompile(`^[\w.@-]+$`)

// shellWord quotes an interface's name, which may hold almost any byte.
func shellWord(word string) string {
	if plainWord.MatchString(word) {
		return word
	}
	return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
}
