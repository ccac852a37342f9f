package gather

import (
	"context"
	"encoding/binary"
	"math/rand/v2"
	"net"
	"time"

	"github.com/qclimb/qclimb"
	"github.com/qclimb/qclimb/bench/internal/worker"
	"github.com/qclimb/qclimb/internal/tool/cputime"
)

// request asks for a part of the content. It gives the time left, since real hosts' clocks differ.
type request struct {
	Start, Size uint32
	Left        time.Duration
}

// starts is how many places a reply may begin at, so that another's bytes do not pass for it.
const starts = 65521

// content is the random bytes that replies are cut from.
type content []byte

func newContent() content {
	c := make(content, starts+mostSize)
	_, _ = rand.NewChaCha8([32]byte{}).Read(c) // it cannot fail
	return c
}

func (c content) reply(r request) []byte { return c[r.Start:][:r.Size] }

var serverWorker = worker.Define("gather server", runServer)

type serverJob struct{ Peer, Address string }

// runServer is ready once it listens. When dismissed, it gives the processor time that it has used since.
func runServer(ctx context.Context, j serverJob, parent worker.Parent) error {
	p, transport, err := findTransport(j.Peer)
	if err != nil {
		return err
	}
	listener, err := transport.Listen(j.Address)
	if err != nil {
		return err
	}
	failed := make(chan error, 1)
	go func() { failed <- serve(listener, p.schedules) }()
	before := cputime.Used()
	if err := parent.Ready(); err != nil {
		return err
	}
	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
		return parent.Say(cputime.Used() - before)
	}
}

// serve is the workers of one host. A connection's failure is for the gatherer to judge.
func serve(listener net.Listener, schedules bool) error {
	content := newContent()
	for {
		conn, err := listener.Accept()
		if err != nil {
			return err
		}
		go func() {
			defer conn.Close()
			for {
				if content.answer(conn, schedules) != nil {
					return
				}
			}
		}()
	}
}

func (c content) answer(conn net.Conn, schedules bool) error {
	var r request
	if err := binary.Read(conn, binary.BigEndian, &r); err != nil {
		return err
	}
	if schedules {
		if err := conn.(*qclimb.Conn).ScheduleFlow(int64(r.Size), time.Now().Add(r.Left)); err != nil {
			return err
		}
	}
	_, err := conn.Write(c.reply(r))
	return err
}
