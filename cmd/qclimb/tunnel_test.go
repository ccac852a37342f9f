package main

import (
	"bufio"
	"context"
	"encoding/json"
	"io"
	"net"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qclimb/qclimb"
	"github.com/qclimb/qclimb/internal/test/testenv"
)

func TestTunnelPrintsItsPortAndStopsWithSuccess(t *testing.T) {
	testenv.NeedResets(t)
	target, err := qclimb.Listen("udp", "127.0.0.1:0")
	require.NoError(t, err)
	defer target.Close()
	ctx, signal := context.WithCancel(t.Context())
	defer signal()
	printed, stdout := io.Pipe()
	status := make(chan int)
	go func() {
		status <- run(ctx, []string{"tunnel", "--listen", "tcp://127.0.0.1:0", "--to", "qclimb://" + target.Addr().String(), "--drain", "0"}, stdout, io.Discard)
	}()
	line, err := bufio.NewReader(printed).ReadString('\n')
	require.NoError(t, err)
	address, found := strings.CutPrefix(strings.TrimSpace(line), "listening on tcp://")
	require.True(t, found, line)

	client, err := net.Dial("tcp", address)
	require.NoError(t, err)
	defer client.Close()
	server, err := target.Accept()
	require.NoError(t, err)
	defer server.Close()
	signal()
	assert.Zero(t, <-status)
	_, err = io.ReadAll(client)
	assert.Error(t, err, "the stream was cut short")
}

func TestTheDocumentedSidecarHasGoodFlags(t *testing.T) {
	page, err := os.ReadFile("../../docs/deployment.md")
	require.NoError(t, err)
	found := regexp.MustCompile(`(?s)<!-- tested: sidecar -->.*?args: (\[.*?\]).*?port: (\d+)`).FindSubmatch(page)
	require.NotNil(t, found)
	var args []string
	require.NoError(t, json.Unmarshal(found[1], &args))
	cmd := newTunnelCommand()
	require.NoError(t, cmd.ParseFlags(args))
	require.NoError(t, cmd.PreRunE(cmd, nil))
	assert.Equal(t, ":"+string(found[2]), cmd.Flag("admin").Value.String(), "the probe's port")
}

func TestTunnelRefusesBadFlags(t *testing.T) {
	const listen, to = "--listen tcp://127.0.0.1:0", " --to qclimb://127.0.0.1:7007"
	for args, want := range map[string]string{
		listen:                                                   "give both --listen and --to",
		"--listen :80" + to:                                      `--listen ":80": it must begin with tcp://`,
		listen + " --to tcp://localhost":                         "give a host and a port",
		listen + " --to tcp://localhost:0":                       "--to has port 0",
		"--listen qclimb://:7007" + to:                           "dial itself",
		listen + to + " --drain -1s":                             "--drain is negative",
		listen + to + " --policy -":                              "--policy needs a file",
		listen + " --to tcp://:1 --policy p":                     "both sides are TCP",
		listen + " --to tcp://:1 --http2":                        "--http2 would do nothing",
		listen + " --to tcp://:1 --multiplex":                    "--multiplex would do nothing",
		"--listen fd://three" + to:                               "a descriptor's number",
		"--listen fd://3 --reuse-port" + to:                      "already bound",
		listen + " --to tcp://:1 --tls":                          "they apply only to qclimb",
		listen + to + " --tls-ca=":                               "--tls-ca is empty",
		listen + to + " --tls-key k":                             "add --tls-cert",
		listen + to + " --tls=false --tls-ca c":                  "contradicts",
		"--listen qclimb://:1 --to tcp://:1 --tls-ca c":          "needs a certificate",
		"--listen qclimb://:1 --to tcp://:1 --tls-server-name n": "--tls-server-name would do nothing",
		listen + " --to tcp://:1 --tcp-fallback":                 "--tcp-fallback would do nothing",
		"--listen tcp://:7007 --tcp-fallback" + to:               "dial itself",
		"--listen qclimb://:1 --to tcp://:1 --tcp-fallback":      "dial itself",
		listen + " --to tcp://:1 --levels 7,7":                   "--levels would do nothing, since both",
		listen + to + " --levels 7,7 --http2":                    "send the header qclimb-levels",
		listen + to + " --levels 7":                              `--levels "7": give two levels from 0 to 7`,
		listen + to + " --levels 3,2":                            "the lower first",
		listen + to + " --levels 0,8":                            "from 0 to 7",
		listen + to + " --levels=":                               "give two levels",
		listen + to + " --allow=":                                `--allow: "" is not a network`,
		listen + to + " --allow ::1 --allow 10.0.0.0/8,cache":    `"cache" is not a network`,
		listen + to + " --allow 10.1.2.3/8":                      "give 10.0.0.0/8 for the network, or 10.1.2.3 for one host",
		listen + to + " --allow ::ffff:10.0.0.0/104":             "would match nobody",
		listen + to + " --send-proxy v3":                         "version, v1 or v2",
		listen + to + " --send-proxy=":                           "version, v1 or v2",
		listen + to + " --admin 9090":                            `--admin "9090": give a host and a port`,
		listen + to + " --admin http://:9090":                    "with no scheme",
		listen + to + " --admin=":                                "give a host and a port",
		listen + to + " extra":                                   "unexpected argument",
	} {
		status, _, stderr := execute(t.Context(), strings.Fields("tunnel "+args)...)
		assert.Equal(t, exitUsage, status, args)
		assert.Contains(t, stderr, want)
	}
}
