package completion

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"math/bits"
	"net"
	"strconv"
	"sync"
	"time"

	"github.com/qclimb/qclimb"
	"github.com/qclimb/qclimb/bench/internal/kswitch"
	"github.com/qclimb/qclimb/bench/internal/peer"
	"github.com/qclimb/qclimb/bench/internal/traffic"
	"github.com/qclimb/qclimb/bench/internal/worker"
	"github.com/qclimb/qclimb/internal/lab/fct"
	"github.com/qclimb/qclimb/internal/transport/alarm"
)

type server struct {
	serverJob
	pattern pattern
	header  int64

	mu    sync.Mutex
	conns []net.Conn
}

var serverWorker = worker.Define("switch server", runServer)

// runServer is ready once it listens or waits for its cue to dial, and gives its counters when ctx ends.
func runServer(ctx context.Context, j serverJob, parent worker.Parent) error {
	transport, err := j.Peer.Find()
	if err != nil {
		return err
	}
	s := &server{serverJob: j, pattern: newPattern(j.Largest), header: transport.Header}
	s.Writing.Piece = cmp.Or(transport.Piece, j.Writing.Piece)
	failed, fail := context.WithCancelCause(context.Background())
	defer fail(nil)
	if j.Dials > 0 {
		go func() {
			<-parent.Cue
			if err := s.dial(ctx, transport, fail); err != nil {
				fail(err)
			}
		}()
	} else {
		listener, err := transport.Listen(j.Address)
		if err != nil {
			return err
		}
		go func() { fail(s.accept(listener, fail)) }()
	}
	if err := parent.Ready(); err != nil {
		return err
	}
	select {
	case <-failed.Done():
		return fmt.Errorf("server: %w", context.Cause(failed))
	case <-ctx.Done():
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	var total fct.Counters
	for _, conn := range s.conns {
		counters, err := peer.Counters(conn)
		if err != nil {
			return err
		}
		total = addCounters(total, counters)
	}
	return parent.Say(total)
}

func (s *server) accept(listener net.Listener, fail func(error)) error {
	for {
		conn, err := listener.Accept()
		if err != nil {
			return err
		}
		s.adopt(conn, fail)
	}
}

func (s *server) dial(ctx context.Context, transport peer.Peer, fail func(error)) error {
	for range s.Dials {
		conn, err := transport.Dial(ctx, clientAddress())
		if err != nil {
			return err
		}
		if _, err := io.WriteString(conn, greeting); err != nil {
			return err
		}
		s.adopt(conn, fail)
	}
	return nil
}

func (s *server) adopt(conn net.Conn, fail func(error)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.conns = append(s.conns, conn)
	go func() { fail(s.serve(conn)) }()
}

func (s *server) serve(conn net.Conn) error {
	var pace alarm.Alarm
	if s.Writing.Rate > 0 {
		pace = alarm.New()
		defer pace.Close()
	}
	buffer := make([]byte, requestSize)
	for {
		if _, err := io.ReadFull(conn, buffer); err != nil {
			return err
		}
		r, err := decodeRequest(buffer)
		if err == nil && s.Thresholds != nil {
			err = peer.SetDSCP(conn, kswitch.DSCP[traffic.Queue(s.Thresholds, r.size)])
		}
		if own, ok := conn.(*qclimb.Conn); ok && err == nil && s.Writing.Labelled {
			err = own.SetLabel(strconv.Itoa(bits.Len64(uint64(r.size))))
		}
		if err == nil {
			err = s.reply(conn, r, pace)
		}
		if err != nil {
			return err
		}
	}
}

func (s *server) reply(conn io.Writer, r request, pace alarm.Alarm) error {
	began, piece := time.Now(), min(cmp.Or(s.Writing.Piece, s.Largest), s.Largest)
	for sent, next := int64(0), cmp.Or(s.header, piece); sent < r.size; sent, next = sent+next, piece {
		if pace != nil {
			sleepUntil(pace, began.Add(time.Duration(float64(sent)*8e9/s.Writing.Rate)))
		}
		if _, err := conn.Write(s.pattern.at(r.start+sent, min(next, r.size-sent))); err != nil {
			return err
		}
	}
	return nil
}

func sleepUntil(a alarm.Alarm, when time.Time) {
	if wait := time.Until(when); wait > 0 {
		a.Set(wait)
		a.Wait()
	}
}

func addCounters(a, b fct.Counters) fct.Counters {
	a.PacketsSent += b.PacketsSent
	a.PacketsLost += b.PacketsLost
	a.Retransmissions += b.Retransmissions
	a.SpuriousRetransmissions += b.SpuriousRetransmissions
	a.Timeouts += b.Timeouts
	return a
}
