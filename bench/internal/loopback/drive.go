package loopback

import (
	"context"
	"net"
	"time"

	"github.com/qclimb/qclimb/bench/internal/peer"
)

// blockSize is the size of every peer's bulk reads and writes: 253 KiB, in whole trains and whole cells.
const blockSize = 4 * peer.TrainSize

// requests keeps one request outstanding on each connection.
func (c *client) requests() (figures, error) {
	callers, served := make([]*caller, c.conns), make([]bool, c.conns)
	c.forEachConn("connecting", func(i int) error {
		callers[i] = newCaller(i)
		return c.connect(callers[i])
	})
	for _, caller := range callers {
		c.keep = append(c.keep, caller.conn)
	}
	used := c.underLoad(c.conns, func(i int) error {
		begun := time.Since(started)
		err := callers[i].call()
		if c.record(begun) && !served[i] {
			served[i] = true
		}
		return err
	})
	result := c.requestFigures(used, requestRate)
	result[starvedConns.key] = 0
	for _, ok := range served {
		if !ok {
			result[starvedConns.key]++
		}
	}
	return result, nil
}

func (c *client) dials() (figures, error) {
	caller := newCaller(0)
	used := c.underLoad(1, func(int) error {
		begun := time.Since(started)
		defer c.record(begun)
		if err := c.connect(caller); err != nil {
			return err
		}
		return caller.conn.Close()
	})
	return c.requestFigures(used, dialRate), nil
}

// record counts a request that ends now, if now is in the measured span.
func (c *client) record(begun time.Duration) bool {
	counts := c.measuring.Load()
	if counts {
		c.times.add(time.Since(started) - begun)
	}
	return counts
}

func (c *client) requestFigures(used both, rate metric) figures {
	return figures{
		rate.key:        used.workRate(),
		medianTime.key:  c.times.quantile(0.5).Seconds() * 1e6,
		p99Time.key:     c.times.quantile(0.99).Seconds() * 1e6,
		cpuPerOp.key:    used.cores() / used.workRate() * 1e6,
		allocsPerOp.key: used.allocRate() / used.workRate(),
	}
}

// bulk counts the bytes that the server has read and checked.
func (c *client) bulk() (figures, error) {
	c.enter("connecting")
	conn, err := c.peer.Dial(context.Background(), c.address)
	if err != nil {
		return nil, err
	}
	block := newCells(blockSize)
	var sent int64
	used := c.underLoad(1, func(int) error {
		stamp(block, sent)
		sent += blockSize
		_, err := conn.Write(block)
		return err
	})
	c.enter("waiting for the last bytes to arrive")
	for c.tell(orderNothing)[1].Work != sent {
		time.Sleep(time.Millisecond)
	}
	c.keep = append(c.keep, conn)
	return figures{
		bitRate.key:     used.workRate() * 8 / 1e9,
		cpuPerGB.key:    used.cores() / used.workRate() * 1e9,
		allocsPerMB.key: used.allocRate() / used.workRate() * 1e6,
	}, nil
}

// idle holds connections that have each carried one request, and then shows that they still work.
func (c *client) idle() (figures, error) {
	// A first connection pays for what a process sets up only once.
	first, conns := newCaller(c.conns), make([]net.Conn, c.conns)
	c.enter("connecting")
	if err := c.connect(first); err != nil {
		return nil, err
	}
	c.keep = append(c.keep, first.conn)
	empty := c.tell(orderCollectGarbage)
	c.forEachConn("connecting", func(i int) error {
		caller := newCaller(i)
		err := c.connect(caller)
		conns[i] = caller.conn
		return err
	})
	time.Sleep(c.IdleSpan / 15) // for the last acknowledgements
	c.tell(orderCollectGarbage)
	used := c.measure(c.IdleSpan, func(both) bool { return true })
	grown := c.tell(orderCollectGarbage).since(empty)

	c.keep = append(c.keep, conns...)
	c.tell(orderAnswerHeld)
	c.forEachConn("using the connections again", func(i int) error {
		caller := newCaller(c.conns + 1 + i)
		caller.conn = conns[i]
		return caller.call()
	})
	return figures{
		pairMemory.key: float64(grown[0].Memory+grown[1].Memory) / float64(c.conns) / 1024,
		coreShare.key:  used.cores() * 100,
	}, nil
}
