package endpoint_test

import (
	"io"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// These tests are of the hosts' scheduling where wake-ups are real: a connection whose turn has come sends only if another wakes it.

// transfer sends so many bytes on each connection at once, and returns how long each took to arrive.
func transfer(t *testing.T, senders, receivers []end, size func(i int) int) []time.Duration {
	began, took := time.Now(), make([]time.Duration, len(senders))
	var all sync.WaitGroup
	for i := range senders {
		all.Go(func() {
			time.Sleep(time.Duration(i)) // goroutines that are ready together run in no fixed order
			_, err := senders[i].Write(make([]byte, size(i)))
			assert.NoError(t, err)
		})
		all.Go(func() {
			_, err := io.ReadFull(receivers[i], make([]byte, size(i)))
			took[i] = time.Since(began)
			assert.NoError(t, err)
		})
	}
	all.Wait()
	return took
}

// star connects a new machine to the hub for each connection.
func star(hub *machine, conns int) (atHub, atSpokes []end) {
	l := hub.listen()
	for range conns {
		client, server := hub.net.newMachine().connect(l)
		atHub, atSpokes = append(atHub, server), append(atSpokes, client)
	}
	settle()
	return atHub, atSpokes
}

func TestTheFlowWithLeastLeftIsWokenFirst(t *testing.T) {
	sizes, upToEach := []int{4e6, 1e6, 3e6, 2e6}, []int{10e6, 1e6, 6e6, 3e6}
	for _, shared := range []string{"sender", "receiver"} {
		t.Run(shared, func(t *testing.T) {
			simulate(t, 1, func(t *testing.T, n *network) {
				hub := n.newMachine()
				hub.uplink.rate, hub.downlink = uplinkRate, link{rate: uplinkRate, limit: 350_000}
				senders, receivers := star(hub, len(sizes))
				if shared == "receiver" {
					senders, receivers = receivers, senders
				}
				transfer(t, senders[:1], receivers, func(int) int { return 500_000 }) // so that the hub knows its link
				for i, took := range transfer(t, senders, receivers, func(i int) int { return sizes[i] }) {
					// It allows for headers, the others' first flights, and their spare turns.
					assert.Less(t, took, timeToSend(upToEach[i]*115/100+250_000), "flow %d", i)
				}
			})
		})
	}
}

func TestAGatherLosesNothingAndFinishesRepliesOneByOne(t *testing.T) {
	const workers, size = 100, 32_000
	simulate(t, 1, func(t *testing.T, n *network) {
		hub := n.newMachine()
		hub.downlink = link{rate: uplinkRate, limit: 350_000}
		gatherers, repliers := star(hub, workers)
		for range 2 {
			transfer(t, gatherers, repliers, func(int) int { return 100 })
			var last, sum time.Duration
			for _, took := range transfer(t, repliers, gatherers, func(int) int { return size }) {
				last, sum = max(last, took), sum+took
			}
			assert.Less(t, last, timeToSend(workers*size)*115/100)
			assert.Less(t, sum/workers, timeToSend(workers*size)*65/100)
		}
		for _, r := range repliers {
			assert.Zero(t, r.Stats().Retransmissions)
		}
	})
}

// between makes so many connections from one machine to another.
func between(dialler, server *machine, conns int) (dialled, accepted []end) {
	l := server.listen()
	for range conns {
		c, s := dialler.connect(l)
		dialled, accepted = append(dialled, c), append(accepted, s)
	}
	settle()
	return dialled, accepted
}

func TestSharesDoNotLapseWhileASlowLinkDrains(t *testing.T) {
	simulate(t, 1, func(t *testing.T, n *network) {
		a, b := n.newMachine(), n.newMachine()
		b.downlink.rate = 10e6
		senders, receivers := between(a, b, 100)
		for i, s := range senders {
			go discard(receivers[i])
			write(t, s, 100_000)
		}
		peak := 0
		for range 500 {
			time.Sleep(time.Millisecond)
			n.set(func() { peak = max(peak, b.downlink.queued) })
		}
		assert.Less(t, peak, 150_000)
	})
}

func TestCloseWaitsForItsTurnHoweverOldTheProcess(t *testing.T) {
	simulate(t, 1, func(t *testing.T, n *network) {
		time.Sleep(time.Hour / 20)
		a, b := n.newMachine(), n.newMachine()
		a.uplink.rate, n.delay = 2e6, 5*time.Millisecond
		receivers, senders := between(b, a, 100)
		transfer(t, senders[:1], receivers, func(int) int { return 200_000 })
		var closes sync.WaitGroup
		for i, s := range senders {
			go discard(receivers[i])
			closes.Go(func() {
				write(t, s, 30_000)
				_, err := s.Close(false)
				assert.NoError(t, err)
			})
		}
		closes.Wait()
	})
}

// A queue that keeps growing shrinks the window to a part of a packet. Pacing then pauses for longer than Close waits for a silent peer.
func TestCloseWaitsOutItsOwnPacing(t *testing.T) {
	for seed := range uint64(10) {
		simulate(t, seed, func(t *testing.T, n *network) {
			const near = 5 * time.Millisecond
			n.delay = near
			receivers, senders := between(n.newMachine(), n.newMachine(), 1)
			go discard(receivers[0])
			write(t, senders[0], 600_000)
			var queue sync.WaitGroup
			queue.Go(func() {
				for range 10 {
					n.set(func() { n.delay += 70 * time.Millisecond })
					time.Sleep(50 * time.Millisecond)
				}
				time.Sleep(30 * time.Second)
				n.set(func() { n.delay = near })
			})
			_, err := senders[0].Close(false)
			queue.Wait()
			require.NoError(t, err)
		})
	}
}

// call returns how long a request and its reply took.
func call(t *testing.T, client, server end, reply int) time.Duration {
	there := transfer(t, []end{client}, []end{server}, func(int) int { return 500 })
	return there[0] + transfer(t, []end{server}, []end{client}, func(int) int { return reply })[0]
}

func TestAFarReplyPaysNoRoundTripForCreditOnceItsConnectionIsWarm(t *testing.T) {
	const rtt = 40 * time.Millisecond
	simulate(t, 1, func(t *testing.T, n *network) {
		n.delay = rtt / 2
		clients, servers := between(n.newMachine(), n.newMachine(), 1)
		assert.Less(t, call(t, clients[0], servers[0], 200_000), 6*rtt, "slow start")
		for range 5 {
			call(t, clients[0], servers[0], 200_000)
		}
		assert.Less(t, call(t, clients[0], servers[0], 200_000), rtt*3/2)
	})
}

func TestLightLossCostsOtherRepliesNoCredit(t *testing.T) {
	const rtt, conns, warmUp, calls = 20 * time.Millisecond, 100, 10, 20
	simulate(t, 1, func(t *testing.T, n *network) {
		n.delay = rtt / 2
		clients, servers := between(n.newMachine(), n.newMachine(), conns)
		n.set(func() { n.loss = 0.01 })
		var slow atomic.Int32
		var all sync.WaitGroup
		for i := range clients {
			all.Go(func() {
				random := rand.New(rand.NewPCG(uint64(i), 1))
				for k := range warmUp + calls {
					time.Sleep(time.Duration(random.Int64N(int64(rtt))))
					if took := call(t, clients[i], servers[i], 2000); k >= warmUp && took > rtt*3/2 {
						slow.Add(1)
					}
				}
			})
		}
		all.Wait()
		assert.Less(t, int(slow.Load()), conns*calls/10)
	})
}
