package main

import (
	"cmp"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/qclimb/qclimb/internal/tool/tunnel"
	"github.com/qclimb/qclimb/qhttp"
)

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
	return cmp.Or(checkPolicyFlag(cmd, c.PolicyFile), f.checkLevels(cmd), f.parseAllow(), f.parseSendProxy(cmd), f.checkAdmin(cmd), f.checkTLS(cmd))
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

func (f *tunnelFlags) checkAdmin(cmd *cobra.Command) error {
	if !cmd.Flags().Changed("admin") {
		return nil
	}
	at, err := tunnel.ParseEndpoint("tcp://" + f.config.Admin)
	if err != nil {
		return fmt.Errorf("--admin %q: give a host and a port with no scheme, as in 127.0.0.1:9090, or :9090 for every address", f.config.Admin)
	}
	f.config.Admin = at.Address()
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
