package conn

import "sync/atomic"

// lastDialled may still be keeping its opening packet for a request to ride on. Every other
// connection whose dial has returned has sent its own. A dial sends that one before its Hello,
// so connections are accepted in the order in which they were dialled, as TCP's are.
var lastDialled atomic.Pointer[Conn]

// introduceLastDialled returns the connection, if any, once its opening packet has left.
func introduceLastDialled() *Conn {
	c := lastDialled.Load()
	if c == nil {
		return nil
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	// Another goroutine may have the packet in hand. Nothing is due then, but nothing has left either.
	for c.sending && !c.introduced {
		c.changed.Wait()
	}
	if !c.introduced {
		c.core.Introduce()
		c.transmit(oneTurn)
	}
	return c
}

// becomeLastDialled takes the place only from a connection that has been introduced, or a third dial could pass that one.
func (c *Conn) becomeLastDialled() {
	for done := false; !done; {
		before := introduceLastDialled()
		c.locked(func() { done = c.released || lastDialled.CompareAndSwap(before, c) })
	}
}
