// Package memcache is the example's server: memcached's text protocol on any [net.Listener].
// It knows nothing of qclimb, and does one thing for its sake: it writes each reply whole.
package memcache

import (
	"context"
	"errors"
	"fmt"
	"log"
	"net"
	"sync"
	"sync/atomic"
	"syscall"
	"time"
)

// Limits, in bytes.
const (
	maxKey    = 250
	maxValue  = 1 << 20
	maxLine   = 1 << 20 // room for a get of thousands of keys
	minMemory = 2 * maxValue
)

// Server is a cache, and the means to serve it.
type Server struct {
	cache          *cache
	started        time.Time
	open, accepted atomic.Int64 // connections
}

// NewServer returns a server whose items take at most so many bytes of memory.
func NewServer(memory int64) (*Server, error) {
	if memory < minMemory {
		return nil, fmt.Errorf("the cache needs %d MiB of memory or more", minMemory>>20)
	}
	return &Server{cache: newCache(memory), started: time.Now()}, nil
}

// Serve answers clients until ctx ends or the listener fails. It closes the listener and every
// connection before it returns, since no kernel tells a qclimb peer that a process has gone.
func (s *Server) Serve(ctx context.Context, l net.Listener) error {
	var sessions sync.WaitGroup
	defer sessions.Wait()
	defer l.Close()
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	context.AfterFunc(ctx, func() { l.Close() })
	for {
		conn, err := l.Accept()
		switch {
		case err == nil:
			sessions.Go(func() { s.serve(ctx, conn) })
		case ctx.Err() != nil:
			return nil
		case errors.Is(err, syscall.EMFILE): // too many TCP clients, which passes as they leave
			log.Print(err)
			time.Sleep(time.Second)
		default:
			return err
		}
	}
}

func (s *Server) serve(ctx context.Context, conn net.Conn) {
	s.accepted.Add(1)
	s.open.Add(1)
	defer s.open.Add(-1)
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.SetDeadline(time.Now()) })()
	newSession(s, conn).run()
}
