package main

import (
	"fmt"
	"log/slog"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/qclimb/qclimb/internal/tool/tunnel"
)

type tunnelFlags struct {
	listen, to string
	levels     string
	sendProxy  string
	allow      []string
	verbose    bool
	descriptor *uintptr // that listen names, if any
	tls        tlsFlags
	config     tunnel.Config
}

func newTunnelCommand() *cobra.Command {
	var f tunnelFlags
	cmd := &cobra.Command{
		Use:   "tunnel --listen URL --to URL",
		Short: "Carry any TCP service over qclimb",
		Long: `Accept connections at one URL, and join each to a new connection to the other.
A URL is tcp://host:port or qclimb://host:port. Run one tunnel beside the server
and one beside its clients.
With no host, --listen takes every address. A name in --to is looked up for each
connection.

With --multiplex, the connections to a qclimb target are streams of one. For
gRPC or other unencrypted HTTP/2, give both tunnels --http2: small calls then
pass large ones on the same connection.

Nothing is encrypted without the --tls flags, which apply to each qclimb side and
never to TCP. A listener needs --tls-cert, and with --tls-ca admits only clients
that have a certificate from it. The files are followed as they change.

For a server to see its real client, give both tunnels --send-proxy, and the one
beside the server --accept-proxy. A header has 5 s and 4 KiB. Any peer can forge
one, so --allow judges the peer's own address, and never the one in its header.

Standard output gets one line, "listening on URL", and standard error the log.
SIGINT or SIGTERM stops new connections, and gives open ones --drain to end.

To restart, signal the old tunnel and start the new: it can have the port while
the old one drains. With --reuse-port on both, start the new one first, and no
dial fails. The old one keeps its --admin port to the end, so two that overlap
need --reuse-port, and either may answer there meanwhile.
--listen fd://3 takes a socket from systemd: TCP, or UDP for qclimb.`,
		Example: `  # beside memcached, on the host named cache
  qclimb tunnel --listen qclimb://:7007 --to tcp://127.0.0.1:11211
  # beside its clients, which go on dialling 127.0.0.1:11211
  qclimb tunnel --listen tcp://127.0.0.1:11211 --to qclimb://cache:7007
  # the first again, encrypted, for clients with certificates from ca.pem
  qclimb tunnel --listen qclimb://:7007 --to tcp://127.0.0.1:11211 \
    --tls-cert cache.pem --tls-key cache.key --tls-ca ca.pem`,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) > 0 {
				return fmt.Errorf("unexpected argument %q: give the URLs with --listen and --to", args[0])
			}
			return nil
		},
		PreRunE: func(cmd *cobra.Command, _ []string) error { return f.check(cmd) },
		RunE:    func(cmd *cobra.Command, _ []string) error { return f.run(cmd) },
	}
	flags := cmd.Flags()
	flags.StringVar(&f.listen, "listen", "", "`URL` to accept connections at; port 0 takes a free one")
	flags.StringVar(&f.to, "to", "", "`URL` to carry them to")
	flags.BoolVar(&f.config.Multiplex, "multiplex", false, "carry all connections to a qclimb target as streams of one")
	flags.BoolVar(&f.config.HTTP2, "http2", false, "give each HTTP/2 or gRPC call a qclimb stream of its own; implies --multiplex")
	flags.StringVar(&f.config.PolicyFile, "policy", "", "`file` made by \"qclimb thresholds\", followed as it changes (default: the built-in policy)")
	flags.StringVar(&f.levels, "levels", "", "keep connections between the levels `best,worst`: 0,1 is urgent, and 7,7 is batch work")
	flags.BoolVar(&f.config.TCPFallback, "tcp-fallback", false, "on a qclimb side, also accept plain TCP, or dial it when UDP gets no answer")
	flags.StringArrayVar(&f.allow, "allow", nil, "admit only peers in these `networks`, such as 10.0.0.0/8,::1; may be repeated")
	flags.BoolVar(&f.config.AcceptProxy, "accept-proxy", false, "require a PROXY header of either version from each peer, and take the client's address from it")
	flags.StringVar(&f.sendProxy, "send-proxy", "", "name each client to the target in a PROXY header of this `version`: v1 or v2")
	flags.StringVar(&f.config.Admin, "admin", "", "serve /metrics, /healthz and /debug/qclimb at this `host:port`, to anyone who can reach it")
	flags.DurationVar(&f.config.Drain, "drain", 10*time.Second, "how long open connections may go on after a signal")
	flags.BoolVar(&f.config.ReusePort, "reuse-port", false, "share the port with other tunnels that have this flag")
	flags.BoolVarP(&f.verbose, "verbose", "v", false, "log every connection, and not only those that fail")
	f.tls.add(cmd)
	f.tls.addForDialling(cmd)
	return cmd
}

func (f *tunnelFlags) run(cmd *cobra.Command) error {
	if f.descriptor != nil {
		f.config.Socket = os.NewFile(*f.descriptor, f.listen)
	}
	level := slog.LevelInfo
	if f.verbose {
		level = slog.LevelDebug
	}
	f.config.Logger = slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), &slog.HandlerOptions{Level: level}))
	store, err := f.tls.load(cmd, f.config.To.Address())
	if err != nil {
		return err
	}
	defer store.Follow(f.config.Logger)()
	f.config.TLS = store
	t, err := tunnel.Listen(cmd.Context(), f.config)
	if err != nil {
		return err
	}
	_, _ = fmt.Fprintln(cmd.OutOrStdout(), "listening on", t.Endpoint()) // the log says it too
	return t.Serve(cmd.Context())
}
