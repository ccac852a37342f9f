package conn

import "sync/atomic"

// lastDialled may still be keeping its opening packet for a request to ride on, or have sent it in a
// slow lane. Every other connection whose dial has returned has been introduced. A dial introduces this
// one before its Hello, so unless a packet is lost or a socket is full, connections are accepted
// in the order in which they were dialled, as TCP's are.
var lastDialled atomic.Pointer[Conn]

// introduceLastDialled returns the connection, if any, once no later packet can pass its opening.
func introduceLastDialled() *Conn {
	c := lastDialled.Load()
	if c == nil {
		return nil
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	// Another goroutine may have the packet in hand. Nothing is due then, but nothing has left either.
	for c.sending && c.introducible() {
		c.awaitSend()
	}
	if c.introducible() {
		if c.core.IntroduceAhead(); c.core.Due() {
			c.transmit(oneTurn)
		}
	}
	return c
}

// introducible leaves out a connection whose socket is full, which must not hold up dials to other places.
func (c *Conn) introducible() bool { return c.core.Opening() && len(c.held) == 0 }

// becomeLastDialled takes the place only from a connection that has been introduced, or a third dial could pass that one.
func (c *Conn) becomeLastDialled() {
	for done := false; !done; {
		before := introduceLastDialled()
		c.locked(func() { done = c.released || lastDialled.CompareAndSwap(before, c) })
	}
}
