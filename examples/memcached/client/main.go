// Client sends one command to a memcached server, over qclimb or TCP.
package main

import (
	"context"
	"flag"
	"fmt"
	"io"
	"log"
	"net"
	"os"
	"time"

	"github.com/qclimb/qclimb"
)

const usage = `Send one command to a memcached server over qclimb, or over TCP.

Usage:
  client [flags] set|add|replace|append|prepend KEY [VALUE]   without VALUE, standard input
  client [flags] cas KEY UNIQUE [VALUE]
  client [flags] get KEY...                                   prints the values
  client [flags] COMMAND [ARGUMENT...]                        any other, as in the protocol

Example:
  go run ./examples/memcached/client set greeting hello
  go run ./examples/memcached/client get greeting

The exit status is 1 if a key is missing or the server refuses.

Flags:
`

type options struct {
	server  string
	overTCP bool
	expiry  int
	timeout time.Duration
}

func main() {
	var o options
	flag.StringVar(&o.server, "server", "127.0.0.1:11211", "the server's `host:port`")
	flag.BoolVar(&o.overTCP, "tcp", false, "use TCP instead of qclimb")
	flag.IntVar(&o.expiry, "expire", 0, "let a stored value expire in so many `seconds`, or past 30 days at that Unix time")
	flag.DurationVar(&o.timeout, "timeout", 5*time.Second, "give up after this long")
	flag.Usage = func() {
		fmt.Fprint(os.Stderr, usage)
		flag.PrintDefaults()
	}
	flag.Parse()
	log.SetFlags(0)
	if flag.NArg() == 0 {
		flag.Usage()
		os.Exit(2)
	}
	if err := call(o, flag.Args(), os.Stdin, os.Stdout); err != nil {
		log.Fatal(err)
	}
}

func call(o options, words []string, in io.Reader, out io.Writer) error {
	request, err := encode(words, o.expiry, in)
	if err != nil {
		return err
	}

	dial := qclimb.DialContext
	if o.overTCP {
		dial = new(net.Dialer).DialContext
	}
	deadline := time.Now().Add(o.timeout)
	ctx, cancel := context.WithDeadline(context.Background(), deadline)
	defer cancel()
	conn, err := dial(ctx, "tcp", o.server)
	if err != nil {
		return fmt.Errorf("%w: check --server, and give --tcp to both ends or to neither", err)
	}
	defer conn.Close()
	if err := conn.SetDeadline(deadline); err != nil {
		return err
	}

	// One Write, so that qclimb knows the request's size from its first packet.
	if _, err := conn.Write(request); err != nil {
		return err
	}
	return printReply(conn, words, out)
}
