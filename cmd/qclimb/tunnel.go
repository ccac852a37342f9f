package main

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/qclimb/qclimb/internal/tool/tunnel"
	"github.com/qclimb/qclimb/qhttp"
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
dial fails. --listen fd://3 takes a socket from systemd: TCP, or UDP for qclimb.`,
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
	flags.DurationVar(&f.config.Drain, "drain", 10*time.Second, "how long open connections may go on after a signal")
	flags.BoolVar(&f.config.ReusePort, "reuse-port", false, "share the port with other tunnels that have this flag")
	flags.BoolVarP(&f.verbose, "verbose", "v", false, "log every connection, and not only those that fail")
	f.tls.add(cmd)
	f.tls.addForDialling(cmd)
	return cmd
}

func (f *tunnelFlags) check(cmd *cobra.Command) (err error) {
	c := &f.config
	if f.listen == "" || f.to == "" {
		return errors.New("give both --listen and --to, as in --listen qclimb://:7007 --to tcp://127.0.0.1:11211")
	}
	if err := f.parseListen(); err != nil {
		return fmt.Errorf("--listen %q: %w", f.listen, err)
	}
	if c.To, err = tunnel.ParseEndpoint(f.to); err != nil {
		return fmt.Errorf("--to %q: %w", f.to, err)
	}
	switch {
	case c.To.Port == 0:
		return errors.New("--to has port 0: give the port that the target listens on")
	case c.DialsItself():
		return errors.New("--to is the tunnel's own address, so it would dial itself without end: give the target's")
	case c.Drain < 0:
		return errors.New("--drain is negative: give a time such as 30s, or 0 to stop at once")
	case c.PolicyFile != "" && c.OnlyTCP():
		return errors.New("--policy would do nothing, since both sides are TCP: make one qclimb://, or leave it out")
	case c.HTTP2 && c.OnlyTCP():
		return errors.New("--http2 would do nothing, since both sides are TCP: make one qclimb://, or leave it out")
	case c.TCPFallback && c.OnlyTCP():
		return errors.New("--tcp-fallback would do nothing, since both sides are TCP: make one qclimb://, or leave it out")
	case c.Multiplex && c.To.Scheme == tunnel.TCP:
		return errors.New("--multiplex would do nothing, since --to is TCP: give it to the tunnel that dials qclimb")
	}
	return cmp.Or(checkPolicyFlag(cmd, c.PolicyFile), f.checkLevels(cmd), f.parseAllow(), f.parseSendProxy(cmd), f.checkTLS(cmd))
}

func (f *tunnelFlags) checkLevels(cmd *cobra.Command) (err error) {
	switch {
	case !cmd.Flags().Changed("levels"):
		return nil
	case f.config.OnlyTCP():
		return errors.New("--levels would do nothing, since both sides are TCP: make one qclimb://, or leave it out")
	case f.config.HTTP2:
		return errors.New("--levels would do nothing, since --http2 ranks each call by itself: send the header " + qhttp.LevelsHeader + ", or use --multiplex instead")
	}
	if f.config.Levels, err = tunnel.ParseLevels(f.levels); err != nil {
		return fmt.Errorf("--levels %q: %w", f.levels, err)
	}
	return nil
}

func (f *tunnelFlags) checkTLS(cmd *cobra.Command) error {
	switch c := f.config; {
	case f.tls.wanted() && c.OnlyTCP():
		return errors.New("the --tls flags would do nothing, since they apply only to qclimb and both sides are TCP: make one qclimb://, or leave them out")
	case f.tls.ServerName != "" && c.To.Scheme == tunnel.TCP:
		return errors.New("--tls-server-name would do nothing, since --to is TCP: give it to the tunnel that dials qclimb")
	}
	return f.tls.check(cmd, f.config.Listen.Scheme == tunnel.Qclimb)
}

func (f *tunnelFlags) parseAllow() error {
	for _, text := range f.allow {
		list, err := tunnel.ParseAllowList(text)
		if err != nil {
			return fmt.Errorf("--allow: %w", err)
		}
		f.config.Allow = append(f.config.Allow, list...)
	}
	return nil
}

func (f *tunnelFlags) parseSendProxy(cmd *cobra.Command) error {
	f.config.SendProxy = map[string]byte{"v1": 1, "1": 1, "v2": 2, "2": 2}[strings.ToLower(f.sendProxy)]
	if f.config.SendProxy == 0 && cmd.Flags().Changed("send-proxy") {
		return fmt.Errorf("--send-proxy %q: give the PROXY protocol's version, v1 or v2", f.sendProxy)
	}
	return nil
}

func (f *tunnelFlags) parseListen() (err error) {
	text, inherited := strings.CutPrefix(strings.ToLower(strings.TrimSpace(f.listen)), "fd://")
	if !inherited {
		f.config.Listen, err = tunnel.ParseEndpoint(f.listen)
		return err
	}
	fd, err := strconv.ParseUint(text, 10, 31)
	switch {
	case err != nil:
		return errors.New("give a descriptor's number, as in fd://3")
	case f.config.ReusePort:
		return errors.New("that socket is already bound, so --reuse-port would do nothing: leave it out")
	}
	f.descriptor = new(uintptr(fd))
	return nil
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
