package doctor

import (
	"errors"
	"net/netip"
	"os/exec"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/qclimb/qclimb"
	"github.com/qclimb/qclimb/internal/test/testenv"
	"github.com/qclimb/qclimb/internal/tool/perf/probe"
	"github.com/qclimb/qclimb/internal/transport/udpio"
)

// shell must be called only in a namespace.
func shell(t *testing.T, script string) {
	t.Helper()
	output, err := exec.CommandContext(t.Context(), "sh", "-ec", script).CombinedOutput()
	require.NoError(t, err, "%s\n%s", script, output)
}

func TestTheBuffersCheckedAreAListenersOwn(t *testing.T) {
	var receive, send int
	config := qclimb.ListenConfig{Control: func(_, _ string, c syscall.RawConn) error {
		return c.Control(func(fd uintptr) {
			receive, _ = unix.GetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_RCVBUF)
			send, _ = unix.GetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_SNDBUF)
		})
	}}
	l, err := config.Listen(t.Context(), "udp", "127.0.0.1:0")
	require.NoError(t, err)
	defer l.Close()
	socket := inspectHost(t.Context(), netip.Addr{}).socket
	assert.Equal(t, []int{receive, send}, []int{socket.ReceiveBuffer, socket.SendBuffer})
}

func TestTheCommandsMendARealDevice(t *testing.T) {
	_, err := readQdiscs(1)
	testenv.Need(t, !errors.Is(err, unix.EOPNOTSUPP), "needs RTM_GETQDISC, which qemu-user does not pass on")
	testenv.NeedProgram(t, "ethtool", "ethtool")
	if !testenv.InNamespace(t) {
		return
	}
	testenv.Batch(t, "ip", "link add near type veth peer name far", "addr add 10.77.0.1/24 dev near", "link set near up")
	shell(t, "ethtool -K near tx off rx off sg off gro off tx-udp-segmentation off")
	testenv.Batch(t, "tc", "qdisc add dev near root pfifo_fast")
	check := func() []Finding {
		return slices.DeleteFunc(checkHost(inspectHost(t.Context(), netip.Addr{}), []uint8{46, 36, 0}), func(f Finding) bool { return f.Interface == "" })
	}
	before := check()
	want := "pfifo_fast"
	if !udpio.Ranks() {
		want += ": over IPv4 it serves DSCP 36 before 46; docs/deployment.md has a table that avoids this"
	}
	assert.Equal(t, want, finding(t, before, "qdisc").Detail)
	for _, o := range usefulOffloads {
		f := finding(t, before, o.check)
		assert.Equal(t, o.check != "gro", f.Status == Problem, f)
		require.NotEmpty(t, f.Command, f)
		shell(t, f.Command)
	}
	testenv.Batch(t, "tc", "qdisc replace dev near root pfifo")
	for _, f := range check() {
		assert.Equal(t, OK, f.Status, f)
	}
}

func TestBandsAreTheKernels(t *testing.T) {
	if !testenv.InNamespace(t) {
		return
	}
	testenv.NeedIPv6(t)
	// The bucket holds 1600 bytes, so the padding keeps the port busy while the rest line up.
	padding := slices.Repeat([]probe.Question{{Size: 1400}}, 3)
	table := []uint8{2, 46, 44, 40, 38, 36, 32, 24, 16, 8, 0}
	for address, want := range map[string][]uint8{
		"127.0.0.1:0": slices.SortedStableFunc(slices.Values(table), func(a, b uint8) int { return band(a) - band(b) }),
		"[::1]:0":     table,
	} {
		client, err := dial(t.Context(), startServer(t, address))
		require.NoError(t, err)
		testenv.Batch(t, "tc", "qdisc add dev lo root handle 1: tbf rate 100kbit burst 1600 limit 1m", "qdisc add dev lo parent 1:1 pfifo_fast")
		questions := slices.Clone(padding)
		for _, dscp := range table {
			questions = append(questions, probe.Question{TOS: dscp<<dscpShift | ect0})
		}
		first := client.Send(questions...) + probe.Ticket(len(padding))
		answer := func(dscp uint8) *probe.Answer { return client.Answer(first + probe.Ticket(slices.Index(table, dscp))) }
		require.Eventually(t, func() bool {
			return !slices.ContainsFunc(table, func(dscp uint8) bool { return answer(dscp) == nil })
		}, time.Minute, 10*time.Millisecond)
		assert.Equal(t, want, slices.SortedFunc(slices.Values(table), func(a, b uint8) int { return answer(a).Order - answer(b).Order }), address)
		client.Close()
		testenv.Batch(t, "tc", "qdisc del dev lo root")
	}
}
