package loopback

import (
	"encoding/binary"
	"fmt"
	"net"
	"os"
	"sync/atomic"
	"time"
)

// order is a byte that the client sends down a pipe. The server obeys, and replies with its usage.
type order byte

const (
	orderNothing order = iota
	orderStartProfile
	orderStopProfile
	orderCollectGarbage
	orderAnswerHeld
)

// silentCloseWait is how long a server keeps a connection whose Close it will not hear of.
const silentCloseWait = 50 * time.Millisecond

type server struct {
	*worker
	received atomic.Int64
	held     chan net.Conn
}

// runServer prints its address, and serves until its standard input ends.
func runServer(w *worker) error {
	listener, err := w.peer.Listen("127.0.0.1:0")
	if err != nil {
		return err
	}
	s := &server{worker: w, held: make(chan net.Conn, w.conns+1)}
	go s.accept(listener)
	fmt.Println(listener.Addr())

	var next [1]byte
	var reading usage
	reply := make([]byte, binary.Size(reading))
	for {
		if n, _ := os.Stdin.Read(next[:]); n == 0 {
			return nil
		}
		if err := s.obey(order(next[0])); err != nil {
			return err
		}
		reading = readUsage(s.received.Load)
		_, _ = binary.Encode(reply, binary.NativeEndian, &reading) // reply has the size
		if _, err := os.Stdout.Write(reply); err != nil {
			return err
		}
	}
}

func (s *server) obey(o order) error {
	if o == orderAnswerHeld {
		go func() {
			for conn := range s.held {
				go s.answerAll(conn)
			}
		}()
	}
	return s.worker.obey(o)
}

func (s *server) accept(listener net.Listener) {
	for {
		conn, err := listener.Accept()
		if err != nil {
			s.fail(err)
		}
		go s.handle(s, conn)
	}
}

// answerAll serves a connection that must last as long as the trial.
func (s *server) answerAll(conn net.Conn) {
	var message [messageSize]byte
	for {
		s.must(answer(conn, &message))
	}
}

// answerOne lets the client close first.
func (s *server) answerOne(conn net.Conn) {
	defer conn.Close()
	var message [messageSize]byte
	if answer(conn, &message) != nil {
		return
	}
	if s.peer.SilentClose {
		_ = conn.SetReadDeadline(time.Now().Add(silentCloseWait))
	}
	_, _ = conn.Read(message[:])
}

// answerAndHold keeps the connection with no goroutine or buffer of ours.
func (s *server) answerAndHold(conn net.Conn) {
	s.must(answer(conn, new([messageSize]byte)))
	s.held <- conn
}

func (s *server) swallow(conn net.Conn) {
	buffer, checker := make([]byte, blockSize), newStreamChecker()
	for {
		n, err := conn.Read(buffer)
		if err == nil {
			err = checker.check(buffer[:n])
		}
		if err != nil {
			s.fail(err)
		}
		s.received.Add(int64(n))
	}
}
