package tunnel

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qclimb/qclimb/internal/test/testenv"
)

func TestRealServers(t *testing.T) {
	qclimb := build(t)
	t.Run("Redis", qclimb.testRedis)
	t.Run("PostgreSQL", qclimb.testPostgreSQL)
	t.Run("nginx", qclimb.testNginx)
}

func (c command) testRedis(t *testing.T) {
	testenv.NeedProgram(t, "redis-server", "redis-server")
	testenv.NeedProgram(t, "redis-benchmark", "redis-tools")
	server := freePort(t)
	start(t, exec.Command("redis-server", "--bind", "127.0.0.1", "--port", server, "--dir", t.TempDir(), "--save", "", "--loglevel", "warning"))
	awaitPort(t, server)
	for name, flags := range map[string]string{"plain": "", "multiplexed": "--multiplex --levels 0,1 --tcp-fallback"} {
		t.Run(name, func(t *testing.T) {
			at := "-h 127.0.0.1 -p " + c.pair(t, "127.0.0.1", flags, "--allow 127.0.0.0/8", server)
			output(t, "redis-benchmark", at+" -q -c 8 -n 1000 INCR "+name)
			assert.Equal(t, "1000\n", output(t, "redis-cli", at+" GET "+name))
			output(t, "redis-benchmark", at+" -q -c 2 -n 40 -P 4 -d 200000 -t set,get")
			assert.Equal(t, "200000\n", output(t, "redis-cli", at+" STRLEN key:__rand_int__"))
		})
	}
}

func (c command) testPostgreSQL(t *testing.T) {
	if found, _ := filepath.Glob("/usr/lib/postgresql/*/bin/initdb"); len(found) > 0 { // Debian keeps them off the PATH
		t.Setenv("PATH", filepath.Dir(found[0])+":"+os.Getenv("PATH"))
	}
	testenv.NeedProgram(t, "initdb", "postgresql")
	t.Setenv("PGDATABASE", "postgres")
	server := startPostgreSQL(t)
	for name, flags := range map[string]string{"plain": "", "multiplexed": "--multiplex"} {
		t.Run(name, func(t *testing.T) {
			at := " -h 127.0.0.1 -U postgres -p " + c.pair(t, "127.0.0.1", flags, "", server)
			output(t, "pgbench", "--initialize --quiet --no-vacuum"+at)
			assert.Contains(t, output(t, "pgbench", "--client 4 --transactions 25"+at), "actually processed: 100/100")
			const count = "select (select count(*) from pgbench_accounts), count(*) from pgbench_history"
			assert.Equal(t, "100000|100\n", output(t, "psql", "-XAt"+at, "-c", count))
		})
	}
}

func startPostgreSQL(t *testing.T) (port string) {
	dir, err := os.MkdirTemp("", "postgres") //nolint:usetesting // only its owner can enter a TempDir's parent
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, os.RemoveAll(dir)) })
	var user syscall.SysProcAttr
	if os.Geteuid() == 0 { // which PostgreSQL refuses
		const nobody = 65534
		user.Credential = &syscall.Credential{Uid: nobody, Gid: nobody}
		require.NoError(t, os.Chown(dir, nobody, nobody))
	}
	asUser := func(program string, args ...string) *exec.Cmd {
		cmd := exec.Command(program, append(args, "-D", dir)...)
		cmd.Dir, cmd.SysProcAttr = dir, &user
		return cmd
	}
	said, err := asUser("initdb", "--no-sync", "--no-locale", "--auth=trust", "--username=postgres").CombinedOutput()
	require.NoError(t, err, "%s", said)
	port = freePort(t)
	start(t, asUser("postgres", "-h", "127.0.0.1", "-p", port, "-k", "", "--fsync=off"))
	require.Eventually(t, func() bool {
		return exec.Command("pg_isready", "-h", "127.0.0.1", "-p", port, "-U", "postgres").Run() == nil
	}, patience, 20*time.Millisecond)
	return port
}

const nginxConfig = `daemon off; master_process off; pid nginx.pid; events {}
http {
	client_body_temp_path tmp; proxy_temp_path tmp; fastcgi_temp_path tmp; uwsgi_temp_path tmp; scgi_temp_path tmp;
	log_format client '$proxy_protocol_addr by $remote_addr';
	access_log access.log client;
	server { listen 127.0.0.1:%s proxy_protocol %s; root .; }
}`

// The clients come from ::1, which tells them from the tunnels.
func (c command) testNginx(t *testing.T) {
	testenv.NeedProgram(t, "nginx", "nginx")
	testenv.NeedProgram(t, "h2load", "nghttp2-client")
	testenv.NeedIPv6(t)
	const requests, size = 40, 200_000
	for name, way := range map[string]struct{ near, far, nginx, h2load string }{
		"v1":             {near: "--send-proxy v1", far: "--accept-proxy --send-proxy v1", h2load: "--h1"},
		"v2 multiplexed": {near: "--send-proxy v2 --multiplex", far: "--accept-proxy --send-proxy v2", h2load: "--h1"},
		"passed through": {near: "--send-proxy v2", h2load: "--h1"},
		"HTTP2":          {near: "--send-proxy v2 --http2", far: "--accept-proxy --send-proxy v2 --http2", nginx: "http2", h2load: "-m 4"},
	} {
		t.Run(name, func(t *testing.T) {
			dir, server := t.TempDir(), freePort(t)
			require.NoError(t, os.WriteFile(filepath.Join(dir, "file"), make([]byte, size), 0o600))
			require.NoError(t, os.WriteFile(filepath.Join(dir, "nginx.conf"), fmt.Appendf(nil, nginxConfig, server, way.nginx), 0o600))
			start(t, exec.Command("nginx", "-p", dir, "-c", "nginx.conf", "-e", "stderr"))
			awaitPort(t, server)

			url := "http://[::1]:" + c.pair(t, "::1", way.near, way.far, server) + "/file"
			// nginx refuses the Host that h2load makes of an IPv6 address.
			said := output(t, "h2load", fmt.Sprintf("%s -c 4 -n %d %s", way.h2load, requests, url), "-H", ":authority: localhost")
			assert.Contains(t, said, fmt.Sprintf("%d succeeded, 0 failed", requests))
			assert.Contains(t, said, fmt.Sprintf("(%d) data", requests*size))
			require.EventuallyWithT(t, func(t *assert.CollectT) { // nginx logs a request after it has replied
				log, err := os.ReadFile(filepath.Join(dir, "access.log"))
				require.NoError(t, err)
				assert.Equal(t, strings.Repeat("::1 by 127.0.0.1\n", requests), string(log))
			}, patience, 10*time.Millisecond)
		})
	}
}
