// Server is a cache that speaks memcached's text protocol, over qclimb or TCP.
package main

import (
	"context"
	"flag"
	"fmt"
	"log"
	"net"
	"os"
	"os/signal"
	"syscall"

	"github.com/qclimb/qclimb"
	"github.com/qclimb/qclimb/examples/memcached/memcache"
)

const usage = `Serve memcached's text protocol over qclimb, or over TCP.

Example:
  go run ./examples/memcached/server --listen 127.0.0.1:11211

Flags:
`

func main() {
	address := flag.String("listen", "127.0.0.1:11211", "serve on this `host:port`; whoever reaches it can read and change everything")
	overTCP := flag.Bool("tcp", false, "use TCP instead of qclimb")
	memory := flag.Int64("memory", 64, "evict items to keep them within so many `MiB`")
	flag.Usage = func() {
		fmt.Fprint(os.Stderr, usage)
		flag.PrintDefaults()
	}
	flag.Parse()
	log.SetFlags(0)
	if flag.NArg() > 0 {
		log.Printf("unexpected argument %q: give the address with --listen", flag.Arg(0))
		os.Exit(2)
	}
	if err := serve(*address, *overTCP, *memory); err != nil {
		log.Fatal(err)
	}
}

func serve(address string, overTCP bool, mebibytes int64) error {
	const mostMebibytes = 1 << 30
	if mebibytes < 0 || mebibytes > mostMebibytes {
		return fmt.Errorf("--memory counts MiB, so %d is out of range", mebibytes)
	}
	server, err := memcache.NewServer(mebibytes << 20)
	if err != nil {
		return fmt.Errorf("%w: raise --memory", err)
	}

	// This is all that differs between the transports: to qclimb, "tcp" means its own stream.
	transport, listen := "qclimb", qclimb.Listen
	if overTCP {
		transport, listen = "tcp", net.Listen
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	l, err := listen("tcp", address)
	if err != nil {
		return fmt.Errorf("%w: give --listen a free host:port", err)
	}
	log.Printf("listening on %s://%s", transport, l.Addr())
	return server.Serve(ctx, l)
}
