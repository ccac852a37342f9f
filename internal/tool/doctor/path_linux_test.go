package doctor

import (
	"context"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qclimb/qclimb/internal/lab/fabric"
	"github.com/qclimb/qclimb/internal/lab/softswitch"
	"github.com/qclimb/qclimb/internal/test/testenv"
	"github.com/qclimb/qclimb/internal/tool/perf"
	"github.com/qclimb/qclimb/internal/transport/udpio"
)

func startServer(t *testing.T, address string) string {
	testenv.NeedSocketOption(t, testenv.Steering)
	server, err := perf.Listen(t.Context(), address, "", nil, perf.Limits{Duration: time.Minute, Connections: 64})
	require.NoError(t, err)
	require.NoError(t, server.NoProbes)
	done := make(chan error)
	go func() { done <- server.Serve(t.Context(), func(perf.Served) {}) }()
	t.Cleanup(func() { assert.NoError(t, <-done) })
	return server.Addr().String()
}

// behind returns the address of a server behind a software switch, which is also a NAT.
func behind(t *testing.T, config softswitch.Config, filter softswitch.Filter) string {
	relay := softswitch.New(config)
	t.Cleanup(relay.Close)
	relay.SetFilter(filter)
	front, err := relay.Front(startServer(t, "127.0.0.1:0"))
	require.NoError(t, err)
	return front
}

func examine(t *testing.T, plan Plan) (*Path, string) {
	if plan.DSCP == nil {
		plan.DSCP = defaultDSCP(t)
	}
	report, err := Examine(t.Context(), plan, func(string, int64) {})
	require.NoError(t, err)
	var text strings.Builder
	require.NoError(t, report.WriteText(&text))
	return report.Path, text.String()
}

// examineLoaded tries for longer while a starved machine leaves the result inconclusive. A wrong verdict is never retried.
func examineLoaded(t *testing.T, plan Plan) (path *Path, text string) {
	for plan.Load = 500 * time.Millisecond; plan.Load <= 16*time.Second; plan.Load *= 2 {
		path, text = examine(t, plan)
		if !strings.Contains(text, "inconclusive") {
			break
		}
	}
	return path, text
}

func TestWhatThePathDoesToMarks(t *testing.T) {
	kept := Marks{DSCP: Kept, ECN: Kept}
	for name, c := range map[string]struct {
		faults fabric.Faults
		filter softswitch.Filter
		want   Marks // for DSCP 36
		others Marks
		advice string
	}{
		"nothing": {want: kept, others: kept},
		"loses, copies and reorders": {
			faults: fabric.Faults{Loss: 0.05, Duplicate: 0.1, Reorder: 0.1, ReorderDelay: time.Millisecond}, want: kept, others: kept,
		},
		"clears ECN": {
			faults: fabric.Faults{ClearECN: true}, want: Marks{DSCP: Kept, ECN: Cleared}, others: Marks{DSCP: Kept, ECN: Cleared}, advice: "ECN is lost",
		},
		"rewrites a class": {
			faults: fabric.Faults{RewriteDSCP: func(dscp uint8) uint8 { return dscp - 36*uint8(count(dscp == 36)) }},
			want:   Marks{DSCP: Rewritten, ArrivesAs: new(uint8(0)), ECN: Kept}, others: kept, advice: "DSCP is rewritten",
		},
		"drops a class": {
			faults: fabric.Faults{DropDSCP: []uint8{36}}, want: Marks{DSCP: Dropped, ECN: Dropped}, others: kept, advice: "A class is dropped",
		},
		"wipes marks off": {
			filter: func(d *softswitch.Datagram) bool { d.TOS &^= 1; return true },
			want:   Marks{DSCP: Kept, ECN: Unmarked}, others: Marks{DSCP: Kept, ECN: Unmarked}, advice: "ECN is lost",
		},
		"drops ECN": {
			filter: func(d *softswitch.Datagram) bool { return d.TOS&ecnMask == notECT },
			want:   Marks{DSCP: Kept, ECN: Dropped}, others: Marks{DSCP: Kept, ECN: Dropped}, advice: "ECN bits are dropped",
		},
	} {
		for _, direction := range []softswitch.Direction{softswitch.ToServer, softswitch.ToClient} {
			t.Run(name, func(t *testing.T) {
				t.Parallel()
				var ports [2]fabric.PortConfig
				ports[direction].Faults = c.faults
				path, text := examine(t, Plan{Server: behind(t, softswitch.Config{ToServer: ports[0], ToClient: ports[1]},
					func(d *softswitch.Datagram) bool { return c.filter == nil || d.Direction != direction || c.filter(d) })})
				require.Len(t, path.Classes, 8)
				for _, class := range path.Classes {
					want := [2]Marks{kept, kept}
					if want[direction] = c.others; class.DSCP == 36 {
						want[direction] = c.want
					}
					assert.Equal(t, want, [2]Marks{class.ToServer, class.FromServer}, "DSCP %d", class.DSCP)
				}
				assert.Equal(t, MTU{9000, 9000, 9000}, path.MTU)
				assert.Len(t, path.problems(), count(c.advice != ""))
				assert.Contains(t, text, c.advice)
			})
		}
	}
}

func TestMTUIsFoundToTheByteWithoutICMP(t *testing.T) {
	for _, c := range []struct {
		there, back int
		want        MTU
		text        string
	}{
		{1401, 1401, MTU{9000, 1401, 1401}, "MTU: 1401, of 9000 tried"},
		{8999, 1280, MTU{9000, 8999, 1280}, "8999 to the server and 1280 back"},
		{575, 0, MTU{9000, 575, 575}, "The MTU is under 576"},
	} {
		t.Run(c.text, func(t *testing.T) {
			t.Parallel()
			var config softswitch.Config
			config.ToServer.Faults.MTU, config.ToClient.Faults.MTU = c.there, c.back
			path, text := examine(t, Plan{Server: behind(t, config, nil)})
			assert.Equal(t, c.want, path.MTU)
			assert.Contains(t, text, c.text)
		})
	}
}

func TestPriorityInEachDirection(t *testing.T) {
	strict := fabric.PortConfig{Rate: 20e6, Buffer: 100_000, MarkAbove: 30_000}
	oneQueue, dropTail, strictDropTail := strict, strict, strict
	oneQueue.DSCP, dropTail.DSCP, dropTail.MarkAbove, strictDropTail.MarkAbove = []uint8{0}, []uint8{0}, 0, 0
	for name, c := range map[string]struct {
		config softswitch.Config
		want   [2]Verdict
	}{
		"with ECN": {softswitch.Config{ToServer: strict, ToClient: oneQueue}, [2]Verdict{Overtakes, Waits}},
		"without":  {softswitch.Config{ToServer: dropTail, ToClient: strictDropTail}, [2]Verdict{Waits, Overtakes}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			path, text := examineLoaded(t, Plan{Server: behind(t, c.config, nil)})
			assert.Equal(t, c.want, [2]Verdict{path.Priority[0].Verdict, path.Priority[1].Verdict}, text)
			assert.Contains(t, text, "The top class waits behind the lowest")
			for i, u := range path.Untagged {
				assert.Equal(t, map[Verdict]Verdict{Overtakes: Starved, Waits: Served}[c.want[i]], u.Verdict, text)
			}
			assert.Contains(t, text, "starves untagged traffic")
		})
	}
}

func TestALoadThatBuildsNoQueueIsInconclusive(t *testing.T) {
	t.Parallel()
	port := fabric.PortConfig{Rate: 1e9, DSCP: []uint8{0}}
	server := behind(t, softswitch.Config{ToServer: port, ToClient: port}, nil)
	path, text := examine(t, Plan{Server: server, Load: 500 * time.Millisecond, LoadRate: 100e3})
	for _, p := range path.Priority {
		assert.Equal(t, Inconclusive, p.Verdict, text)
	}
	assert.Empty(t, path.problems())
}

func TestAWildcardServerAnswersBothFamilies(t *testing.T) {
	if !testenv.InNamespace(t) {
		return
	}
	testenv.NeedIPv6(t)
	testenv.SetLoopbackMTU(t, 1500)
	_, port, err := net.SplitHostPort(startServer(t, ":0"))
	require.NoError(t, err)
	for _, host := range []string{"127.0.0.2", "::1"} {
		path, text := examine(t, Plan{Server: net.JoinHostPort(host, port)})
		assert.Empty(t, path.problems(), text)
		assert.Equal(t, MTU{1500, 1500, 1500}, path.MTU)
	}
}

func TestWithNoServerTheHostIsStillReported(t *testing.T) {
	if !testenv.InNamespace(t) {
		return
	}
	report, err := Examine(context.Background(), Plan{DSCP: defaultDSCP(t), Server: "127.0.0.1:7575"}, func(string, int64) {})
	require.ErrorIs(t, err, udpio.ErrRefused)
	assert.Contains(t, report.Error, "qclimb perf server")
	assert.NotEmpty(t, report.Host)
	assert.Nil(t, report.Path)
}
