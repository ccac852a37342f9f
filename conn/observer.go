package conn

import (
	"sync"
	"time"

	"github.com/qclimb/qclimb/internal/transport/flow"
	"github.com/qclimb/qclimb/predict"
)

// Observer is told of connections and their flows; package metrics has one for Prometheus.
// One may serve many Configs.
//
// The calls for one connection come in order, and those for different connections concurrently. No lock
// is held, so a call may block or use the connection, and it delays only the calls on that connection.
type Observer interface {
	// Opened is called when a handshake has succeeded. Until Close, Read and Write wait for
	// it whatever their deadlines, so it must not call them.
	Opened(c *Conn)
	// FlowEnded is called once an outgoing flow's size is known: after the Write that begins the next, or at the stream's end.
	FlowEnded(size int64)
	// Closed is called once for each opened connection, when it has been closed and is over.
	Closed(c *Conn, final Stats)
}

// observed queues what an Observer is to be told of one connection. The core reports flows with its lock
// held, so the application's goroutine passes them on afterwards. A nil one has no Observer.
type observed struct {
	conn      *Conn
	observer  Observer
	estimator flow.Estimator // may be nil
	opened    chan struct{}  // Read and Write wait for it
	release   func()         // closes that, when Opened has returned or the connection is closed

	mu      sync.Mutex
	sizes   []int64
	ended   bool
	calling bool // a goroutine is calling the Observer, and will come back for the rest
}

func newObserved(c *Conn, observer Observer, estimator flow.Estimator) *observed {
	o := &observed{conn: c, observer: observer, estimator: estimator, opened: make(chan struct{}), calling: true}
	o.release = sync.OnceFunc(func() { close(o.opened) })
	return o
}

// BeginWith and End make it a flow.Estimator, which is how it hears of flows.
func (o *observed) BeginWith(now time.Duration, hints predict.Hints) (lower, upper int64, trusted bool) {
	if o.estimator == nil {
		return 0, 0, false
	}
	return o.estimator.BeginWith(now, hints)
}

func (o *observed) End(size int64) {
	if o.estimator != nil {
		o.estimator.End(size)
	}
	if size > 0 {
		o.mu.Lock()
		defer o.mu.Unlock()
		o.sizes = append(o.sizes, size)
	}
}

func (o *observed) open() {
	if o == nil {
		return
	}
	o.observer.Opened(o.conn)
	o.mu.Lock()
	o.release()
	o.drain()
}

// openLater is for a goroutine that serves other connections too.
func (o *observed) openLater() {
	if o != nil {
		go o.open()
	}
}

func (o *observed) awaitOpened() {
	if o != nil {
		<-o.opened
	}
}

// onClose follows the application's first Close or Abort.
func (o *observed) onClose() {
	if o != nil {
		o.release()
		o.notify()
		o.conn.carrier.AfterEnd(o.onEnd)
	}
}

func (o *observed) onEnd() {
	o.mu.Lock()
	o.ended = true
	o.mu.Unlock()
	o.notify()
}

// notify makes the calls that are due, unless another goroutine is making them.
func (o *observed) notify() {
	if o == nil {
		return
	}
	o.mu.Lock()
	if o.calling {
		o.mu.Unlock()
		return
	}
	o.calling = true
	o.drain()
}

// drain is called with the lock held, and lets it go.
func (o *observed) drain() {
	for i := 0; i < len(o.sizes); i++ { //nolint:intrange // more may come meanwhile
		size := o.sizes[i]
		o.mu.Unlock()
		o.observer.FlowEnded(size)
		o.mu.Lock()
	}
	ended := o.ended
	o.sizes, o.ended, o.calling = o.sizes[:0], false, false
	o.mu.Unlock()
	if ended {
		o.observer.Closed(o.conn, o.conn.Stats())
	}
}
