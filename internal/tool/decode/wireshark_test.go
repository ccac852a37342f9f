package decode

import (
	"bytes"
	"cmp"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qclimb/qclimb/internal/test/testenv"
	"github.com/qclimb/qclimb/internal/transport/wire"
)

// dissection is the values of each field in each frame, as tshark prints them.
type dissection map[int]map[string][]string

// dissect has tshark run the project's dissector.
func dissect(t *testing.T, file []byte, fields []string, options ...string) dissection {
	testenv.NeedProgram(t, "tshark", "tshark")
	script, err := os.ReadFile(filepath.Join("..", "..", "..", "wireshark", "qclimb.lua"))
	require.NoError(t, err)
	dir := t.TempDir()
	require.NoError(t, os.WriteFile(filepath.Join(dir, "qclimb.lua"), script, 0o600))
	require.NoError(t, os.WriteFile(filepath.Join(dir, "capture"), file, 0o600))
	args := append([]string{"-n", "-X", "lua_script:qclimb.lua", "-r", "capture", "-T", "fields", "-E", "aggregator=;"}, options...)
	fields = append([]string{"_ws.lua.error"}, fields...)
	for _, field := range fields {
		args = append(args, "-e", field)
	}
	var complaints bytes.Buffer
	cmd := exec.CommandContext(t.Context(), "tshark", args...)
	cmd.Dir, cmd.Stderr, cmd.Env = dir, &complaints, append(os.Environ(), "HOME="+dir, "XDG_CONFIG_HOME="+dir)
	out, err := cmd.Output()
	require.NoError(t, err, complaints.String())
	frames := dissection{}
	for line := range strings.Lines(string(out)) {
		values := map[string][]string{}
		for i, column := range strings.Split(strings.TrimSuffix(line, "\n"), "\t") {
			if column != "" {
				values[fields[i]] = strings.Split(column, ";")
			}
		}
		require.NotContains(t, values, "_ws.lua.error", "in frame %d", len(frames)+1)
		frames[len(frames)+1] = values
	}
	return frames
}

// expected is what the dissector should make of the records.
func expected(records []Record) (frames dissection, fields []string) {
	frames = dissection{}
	for _, r := range records {
		if r.Ack != nil && r.Ack.AckDetail == nil {
			continue // each shows as much of an Ack that is cut as suits it
		}
		if frames[r.Frame] == nil {
			frames[r.Frame] = map[string][]string{}
		}
		for field, value := range wanted(&r) {
			field = "qclimb." + field
			frames[r.Frame][field] = append(frames[r.Frame][field], value...)
			if !slices.Contains(fields, field) {
				fields = append(fields, field)
			}
		}
	}
	return frames, fields
}

func decimal[T ~int | ~int64 | ~uint8 | ~uint16 | ~uint32 | ~uint64](values ...T) (all []string) {
	for _, v := range values {
		all = append(all, fmt.Sprintf("%d", v))
	}
	return all
}

func prefixed(digits string) []string { return []string{"0x" + digits} }

func wanted(r *Record) map[string][]string {
	f := map[string][]string{"version": decimal(wire.Version), "id": prefixed(r.ID), "level": decimal(r.Level), "reply_level": decimal(r.ReplyLevel)}
	f["kind"] = decimal(slices.Index(kindNames[:], r.Kind))
	if r.StreamFrames != nil {
		f["kind"] = decimal(wire.FramedKind)
	} else if r.Length != nil {
		f["length"] = decimal(*r.Length)
	}
	if r.MaxLength != nil {
		f["max_length"] = decimal(*r.MaxLength)
	}
	if r.Number != nil {
		f["number"] = decimal(*r.Number)
	}
	if r.Offset != nil {
		f["offset"] = decimal(*r.Offset)
	}
	if r.Token != "" {
		f["token"] = prefixed(r.Token)
	}
	if r.Sealed != nil {
		f["version"], f["sequence"] = decimal(wire.SealedVersion), decimal(*r.Sealed.Sequence)
		delete(f, "kind") // of which decode does not tell Data from Frames
	}
	wantedOptions(r, f)
	for _, frame := range r.StreamFrames {
		if frame.Stream != nil {
			f["frame.stream"] = append(f["frame.stream"], decimal(*frame.Stream)...)
		}
		if frame.Length != nil {
			f["frame.length"] = append(f["frame.length"], decimal(*frame.Length)...)
		}
		f["frame.value"] = append(f["frame.value"], decimal(*cmp.Or(frame.Offset, frame.Limit, new(int64)))...)
	}
	if a := r.Ack; a != nil {
		f["ack.serial"], f["ack.cumulative"], f["ack.window"] = decimal(a.Serial), decimal(a.Cumulative), decimal(a.Limit-a.Cumulative)
		f["ack.delay_us"], f["ack.marked"], f["ack.redundant"] = decimal(a.DelayMicroseconds), decimal(a.Marked), decimal(a.Redundant)
		for _, lane := range a.Lanes {
			f["ack.next"] = append(f["ack.next"], decimal(lane.Next)...)
		}
		for _, r := range a.Ranges {
			f["ack.range.start"], f["ack.range.end"] = append(f["ack.range.start"], decimal(r[0])...), append(f["ack.range.end"], decimal(r[1])...)
		}
	}
	return f
}

func wantedOptions(r *Record, f map[string][]string) {
	if o := r.Opening; o != nil {
		f["opening.nonce"], f["opening.window"], f["opening.max_datagram"] = prefixed(o.Nonce), decimal(o.Window), decimal(o.MaxDatagram)
	}
	if c := r.Credit; c != nil {
		f["credit.window"], f["credit.sent_ns"], f["credit.lag_us"] = decimal(c.Window), decimal(c.Sent), decimal(c.LagMicroseconds)
		f["credit.least_rtt_ns"] = decimal(c.LeastRTTNanoseconds)
	}
	if d := r.Demand; d != nil {
		f["demand.end"], f["demand.left_kib"], f["demand.window"] = decimal(d.End), decimal(d.Left>>10), decimal(d.Window)
		f["demand.span_ns"], f["demand.due_ns"], f["demand.serial"] = decimal(d.SpanNanoseconds), decimal(d.Due), decimal(d.Serial)
		f["demand.least_kib"], f["demand.most_kib"] = decimal(d.Least>>10), decimal(d.Most>>10)
	}
	if q := r.Request; q != nil {
		f["request.flow"], f["request.rate_kbps"], f["request.size"], f["request.rtt_us"] = decimal(q.Flow), decimal(q.Rate/1000), decimal(q.Size), decimal(q.RTTMicroseconds)
	}
	if g := r.Grant; g != nil {
		f["grant.capacity_kbps"], f["grant.paused_by"], f["grant.wait_us"] = decimal(g.Capacity/1000), decimal(g.PausedBy), decimal(g.WaitMicroseconds)
	}
	if r.Streams != 0 {
		f["streams"] = decimal(r.Streams)
	}
	for _, n := range r.Notices {
		f["notice.stream"] = append(f["notice.stream"], decimal(n.Stream)...)
	}
}

// everyKind returns packets that between them have every part, in both versions.
func everyKind() (payloads [][]byte) {
	options := everything
	options.SetCredit(wire.Credit{Window: 9000, Sent: 77, Lag: 5 * time.Microsecond, LeastRTT: 800})
	options.SetDemand(wire.Demand{End: 1, Left: 2 << 10, Window: 3, Span: 4, Due: 5, Serial: 6, Bounds: wire.Bounds{Least: 7 << 10, Most: 8 << 10}})
	options.SetRequest(wire.Request{Terms: wire.Terms{Flow: 1, Rate: 2e6}, Size: 3, RTT: 4 * time.Microsecond})
	options.SetGrant(wire.Grant{Terms: wire.Terms{Capacity: 5e6, PausedBy: 6}, Wait: 7 * time.Microsecond})
	options.SetStreams(12)
	options.SetNotices(wire.Notices{}.Append(wire.Notice{Stream: 4}).Append(wire.Notice{Stream: 8, Cause: wire.CauseClosed}))

	frames := make([]byte, 100)
	_, rest := (&wire.Frame{Kind: wire.FrameOpen, Stream: 4}).Put(frames, 0)
	_, rest = (&wire.Frame{Kind: wire.FrameFin, Stream: 4, Value: 9}).Put(rest, 5)
	(&wire.Frame{Kind: wire.FrameLimit, Stream: 1 << 40, Value: 1 << 33}).Put(rest, 0)

	for _, p := range []wire.Packet{
		everything, options, {Kind: wire.Data, Framed: true, ID: id, Offset: 1 << 40, Payload: frames},
		{Kind: wire.Probe, ID: id, Number: 3}, {Kind: wire.Challenge, ID: id, Token: 0xfeedfacecafebeef}, {Kind: wire.Reset, ID: id},
	} {
		payloads = append(payloads, p.Append(nil))
	}
	sealed := (&wire.Packet{Protection: wire.Sealed, Kind: wire.Data, Level: 5, ID: id, Payload: make([]byte, 40)}).Append(nil)
	wire.SetSequence(sealed, 1<<35)
	return append(payloads, train(100, 100, 30), sealed, slices.Concat(sealed, sealed))
}

func TestWiresharksDissectorAgrees(t *testing.T) {
	for name, file := range map[string][]byte{
		"every kind": captureOf(t, whole, everyKind()...), "with loss": recording(t, "qclimb-loss-at-receiver.pcap.gz"), "IPv6": recording(t, "qclimb-any-ipv6.pcap.gz"),
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			records, _ := recordsIn(t, file, 0)
			require.NotEmpty(t, records)
			want, fields := expected(records)
			got := dissect(t, file, fields)
			for frame, values := range want {
				if values["qclimb.sequence"] != nil {
					delete(got[frame], "qclimb.kind")
				}
				require.Equal(t, values, got[frame], "frame %d", frame)
			}
		})
	}
}

func TestTheDissectorSurvivesDamageAndLeavesOtherTrafficAlone(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 0))
	var damaged, other [][]byte
	for _, payload := range everyKind() {
		for size := range payload {
			changed := slices.Clone(payload)
			changed[size] = byte(random.Uint32())
			damaged = append(damaged, payload[:size], changed)
		}
	}
	cut := 0
	for _, values := range dissect(t, captureOf(t, whole, damaged...), []string{"qclimb.cut_short"}, "-d", "udp.port==7007,qclimb") {
		cut += len(values)
	}
	assert.Greater(t, cut, len(damaged)/4)

	for range 200 {
		payload := make([]byte, 100)
		_, _ = rand.NewChaCha8([32]byte{byte(len(other))}).Read(payload)
		other = append(other, payload)
	}
	for frame, values := range dissect(t, captureOf(t, whole, other...), []string{"qclimb.id"}) {
		assert.Empty(t, values, "frame %d", frame)
	}
}
