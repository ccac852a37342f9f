package endpoint_test

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qclimb/qclimb/internal/transport/endpoint"
	"github.com/qclimb/qclimb/internal/transport/protocol"
	"github.com/qclimb/qclimb/internal/transport/secure"
	"github.com/qclimb/qclimb/internal/transport/wire"
)

func (n *network) drop(which func(datagram) bool) { n.set(func() { n.drops = which }) }

func (d datagram) sealed() bool { return d.data[0] == wire.SealedVersion }

// tryDial opens a connection or its first stream, and leaves a failure to the caller.
func (m *machine) tryDial(ctx context.Context, l listener) (end, error) {
	s, config := m.newSocket(l.Addr()), m.config
	if m.net.multiplex {
		config.Streams = 1
	}
	c, err := dialOn(ctx, &config, s, l.Addr(), true)
	if err == nil {
		m.net.t.Cleanup(end{c, s}.abort)
	}
	return end{c, s}, err
}

func requireEcho(t *testing.T, client end, l listener) {
	t.Helper()
	write(t, client, 1)
	go echo(l.accept())
	read(t, client, 1)
}

// requireEmpty checks that a listener holds nothing of any connection.
func requireEmpty(t *testing.T, l listener) {
	t.Helper()
	require.Zero(t, l.Counts().Open)
	require.Zero(t, l.Counts().Waiting)
	require.Zero(t, l.Handshakes())
	l.socket.set(func() { assert.Zero(t, l.socket.timers) })
}

func TestAHandshakeSurvivesTheLossOfAnyPacket(t *testing.T) {
	const packets = 16 // more than a handshake has
	for lost := range packets {
		for _, burst := range []int{1, 4} {
			t.Run(fmt.Sprint(lost, "+", burst), func(t *testing.T) {
				simulateBoth(t, 1, withTLS(func(t *testing.T, n *network) {
					l, seen, began := n.newMachine().listen(), 0, time.Now()
					n.drop(func(datagram) bool {
						seen++
						return lost < seen && seen <= lost+burst
					})
					requireEcho(t, n.newMachine().dial(l), l)
					assert.Less(t, time.Since(began), time.Second)
					assert.EqualValues(t, 1, l.Counts().Admitted)
					assert.Zero(t, l.Handshakes())
				}))
			})
		}
	}
}

func TestADialWaitsForTheListenersLastFlight(t *testing.T) {
	simulateBoth(t, 1, withTLS(func(t *testing.T, n *network) {
		server := n.newMachine()
		server.config.TLS.VerifyConnection = func(tls.ConnectionState) error {
			n.drop(func(d datagram) bool { return d.from.Addr() == server.addr })
			time.AfterFunc(3*time.Second, func() { n.drop(nil) })
			return nil
		}
		l, began := server.listen(), time.Now()
		client := n.newMachine().dial(l)
		assert.InDelta(t, 3500*ms, time.Since(began), float64(500*ms))
		requireEcho(t, client, l)
	}))
}

func TestAListenerWaitsForTheFirstSealedPacket(t *testing.T) {
	simulateBoth(t, 1, withTLS(func(t *testing.T, n *network) {
		l := n.newMachine().listen()
		n.drop(datagram.sealed)
		client := n.newMachine().dial(l)
		time.Sleep(13 * time.Second) // as long a partition as any connection survives
		assert.Zero(t, l.Counts().Admitted)

		n.drop(nil)
		require.NoError(t, l.SetDeadline(n.now()+time.Second))
		server := l.accept() // though the dialler has written nothing
		write(t, server, 1)
		read(t, client, 1)
	}))
}

// secretsLogged is a key log that calls a function for a listener's own secrets, which come just before its terms.
type secretsLogged func()

func (f secretsLogged) Write(line []byte) (int, error) {
	if bytes.HasPrefix(line, []byte(secure.DiallerLabel)) {
		f()
	}
	return len(line), nil
}

func TestAHandshakeIsInTimeOnceItsTermsAreWritten(t *testing.T) {
	simulateBoth(t, 1, withTLS(func(t *testing.T, n *network) {
		server, l := n.newMachine(), listener{}
		server.config.TLS.KeyLogWriter = secretsLogged(func() {
			time.Sleep(server.config.HandshakeTimeout() - 100*ms)
			var stalled atomic.Bool
			l.socket.set(func() {
				l.socket.beforeSend = func() {
					if !stalled.Swap(true) {
						time.Sleep(200 * ms) // as for want of a processor
					}
				}
			})
		})
		l = server.listen()
		requireEcho(t, n.newMachine().dial(l), l)
	}))
}

func TestAPathThatDropsSealedPacketsEndsBothSides(t *testing.T) {
	simulateBoth(t, 1, withTLS(func(t *testing.T, n *network) {
		l := n.newMachine().listen()
		n.drop(datagram.sealed)
		client := n.newMachine().dial(l)
		require.Error(t, (<-readToEnd(client)).err)
		time.Sleep(time.Second)
		requireEmpty(t, l)
		assert.EqualValues(t, 1, l.Counts().FailedHandshakes)
	}))
}

func TestADiallerMayMoveBeforeItsFirstSealedPacketArrives(t *testing.T) {
	simulateBoth(t, 1, withTLS(func(t *testing.T, n *network) {
		l, laptop := n.newMachine().listen(), n.newMachine()
		n.drop(datagram.sealed)
		client := laptop.dial(l)
		settle()
		n.set(func() { laptop.addr, n.drops = laptop.addr.Next(), nil })
		requireEcho(t, client, l)
	}))
}

func TestARestartedListenerIsNoticedWithinASecond(t *testing.T) {
	simulateBoth(t, 1, withTLS(func(t *testing.T, n *network) {
		server := n.newMachine()
		l := server.listen()
		client := n.newMachine().dial(l)
		requireEcho(t, client, l)
		settle()

		n.set(func() { server.addr = server.addr.Prev() }) // so it hears no more
		n.drop(func(d datagram) bool { return d.from.Addr() == server.addr })
		restarted, address := n.newMachine(), l.Addr()
		n.set(func() { restarted.addr = address.Addr() })
		require.Equal(t, address, restarted.listen().Addr())

		began := time.Now()
		write(t, client, 1)
		got := <-readToEnd(client)
		require.ErrorIs(t, got.err, protocol.ErrReset)
		assert.InDelta(t, 750*ms, got.at.Sub(began), float64(250*ms), "not at once, since anyone may send that Reset")
	}))
}

// A mishap is arranged before the listener opens, and returns the dial's context.
type mishap func(t *testing.T, client, server *machine) context.Context

var errUnwelcome = errors.New("unwelcome")

func refuse(tls.ConnectionState) error { return errUnwelcome }

// midway has f called once the listener has the dialler's first flight.
func (m *machine) midway(f func(*tls.ClientHelloInfo)) {
	m.config.TLS.GetConfigForClient = func(hello *tls.ClientHelloInfo) (*tls.Config, error) {
		f(hello)
		return nil, nil
	}
}

func TestAFailedHandshakeLeavesNothing(t *testing.T) {
	for name, c := range map[string]struct {
		want    string
		arrange mishap
	}{
		"the dialler refuses": {"unwelcome", func(t *testing.T, client, _ *machine) context.Context {
			client.config.TLS.VerifyConnection = refuse
			return t.Context()
		}},
		"the listener refuses": {"bad certificate", func(t *testing.T, _, server *machine) context.Context {
			server.config.TLS.VerifyConnection = refuse
			return t.Context()
		}},
		"they share no protocol": {"no application protocol", func(t *testing.T, client, server *machine) context.Context {
			client.config.TLS.NextProtos, server.config.TLS.NextProtos = []string{"a"}, []string{"b"}
			return t.Context()
		}},
		"the key log is broken": {"closed pipe", func(t *testing.T, client, _ *machine) context.Context {
			r, w := io.Pipe()
			client.config.TLS.KeyLogWriter = w
			require.NoError(t, r.Close())
			return t.Context()
		}},
		"the dial is cancelled": {"canceled", func(t *testing.T, _, server *machine) context.Context {
			ctx, cancel := context.WithCancel(t.Context())
			server.midway(func(hello *tls.ClientHelloInfo) {
				cancel()
				<-hello.Context().Done()
			})
			return ctx
		}},
		"the path dies": {"timed out", func(t *testing.T, _, server *machine) context.Context {
			server.midway(func(*tls.ClientHelloInfo) { server.net.setLoss(1) })
			return t.Context()
		}},
		"the listener's callback outlasts it": {"reset", func(t *testing.T, _, server *machine) context.Context {
			server.midway(func(*tls.ClientHelloInfo) { time.Sleep(time.Minute) })
			return t.Context()
		}},
		"the dialler's callback outlasts it": {"took too long", func(t *testing.T, client, _ *machine) context.Context {
			client.config.TLS.VerifyConnection = func(tls.ConnectionState) error {
				time.Sleep(time.Minute)
				return nil
			}
			return t.Context()
		}},
	} {
		t.Run(name, func(t *testing.T) {
			simulateBoth(t, 1, withTLS(func(t *testing.T, n *network) {
				client, server := n.newMachine(), n.newMachine()
				ctx := c.arrange(t, client, server)
				l := server.listen()
				_, err := client.tryDial(ctx, l)
				require.ErrorContains(t, err, c.want)
				n.set(func() { assert.Empty(t, client.sockets) })
				time.Sleep(time.Minute)
				requireEmpty(t, l)
				assert.EqualValues(t, 1, l.Counts().FailedHandshakes)
				assert.Zero(t, l.Counts().Admitted)
			}))
		})
	}
}

func TestADialThatIsCancelledAtAnyMomentLeavesNothing(t *testing.T) {
	for after := time.Duration(0); after < 5*pathRTT; after += oneWay / 2 {
		simulateBoth(t, 1, withTLS(func(t *testing.T, n *network) {
			l := n.newMachine().listen()
			go func() {
				for e, err := l.Accept(); err == nil; e, err = l.Accept() {
					discard(e)
					e.abort()
				}
			}()
			ctx, cancel := context.WithTimeout(t.Context(), after)
			defer cancel()
			if e, err := n.newMachine().tryDial(ctx, l); err == nil {
				e.abort()
			} else {
				require.ErrorIs(t, err, context.DeadlineExceeded)
			}
			time.Sleep(protocol.Linger)
			requireEmpty(t, l)
		}))
	}
}

func TestAListenerThatClosesAtAnyMomentLeavesNothing(t *testing.T) {
	for after := time.Duration(0); after < 5*pathRTT; after += oneWay / 2 {
		simulateBoth(t, 1, withTLS(func(t *testing.T, n *network) {
			l, began := n.newMachine().listen(), time.Now()
			time.AfterFunc(after, func() {
				waiting, err := l.Close()
				for _, e := range waiting {
					e.abort()
				}
				assert.NoError(t, err)
			})
			e, err := n.newMachine().tryDial(t.Context(), l)
			if err == nil {
				err = (<-readToEnd(e)).err
			}
			require.Error(t, err)
			assert.Less(t, time.Since(began), time.Second)
			time.Sleep(time.Second)
			requireEmpty(t, l)
		}))
	}
}

func TestCloseEndsAHandshakeThatIsJustBeginning(t *testing.T) {
	simulate(t, 1, withTLS(func(t *testing.T, n *network) {
		l := n.newMachine().listen()
		l.socket.set(func() { l.socket.onRoute = func() { _, _ = l.Close() } })
		n.newMachine().stall(l)
		settle()
		requireEmpty(t, l)
	}))
}

func TestABrokenSocketEndsItsHandshakes(t *testing.T) {
	simulate(t, 1, withTLS(func(t *testing.T, n *network) {
		l := n.newMachine().listen()
		n.newMachine().stall(l)
		settle()
		require.Equal(t, 1, l.Handshakes())
		l.socket.failed(net.ErrClosed)
		synctest.Wait()
		requireEmpty(t, l)
	}))
}

// countSignatures has the machine's listeners ask for their certificate each time.
func (m *machine) countSignatures() *atomic.Int64 {
	count, certificate := new(atomic.Int64), &m.config.TLS.Certificates[0]
	m.config.TLS.Certificates = nil
	m.config.TLS.GetCertificate = func(*tls.ClientHelloInfo) (*tls.Certificate, error) {
		count.Add(1)
		return certificate, nil
	}
	return count
}

// stall begins a dial in the background, which proves its address and then says nothing of TLS.
func (m *machine) stall(l listener) {
	s, config := m.newSocket(l.Addr()), m.config
	ctx, cancel := context.WithCancel(context.Background())
	m.net.t.Cleanup(cancel)
	go func() {
		if handshake, err := endpoint.Dial(ctx, &config, s, l.Addr(), false); err == nil {
			s.Watch()
			<-ctx.Done()
			_, _ = handshake.Finish(ctx, config.TLS) // which closes the socket
		}
	}()
}
