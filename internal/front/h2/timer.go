package h2

import (
	"time"

	"larder/internal/front/inbound"
)

const (
	// drainWait is how long a drain waits for the answer to its PING, which proves that the
	// client has seen the first GOAWAY and has no more requests on their way (RFC 9113 6.8).
	drainWait = time.Second
	drainPing = "draining"
	// deliveryPoll is how often a drained connection looks whether its last bytes have arrived.
	deliveryPoll = 10 * time.Millisecond
)

// A timer holds a connection's waits.
type timer struct {
	head      inbound.Stopwatch // for the rest of a field block
	output    inbound.Stopwatch // for the socket to take something
	shut      inbound.Stopwatch // for the connection's window to open
	drain     inbound.Stopwatch
	idleSince time.Duration // when a stream last ended; no other frame keeps a connection
	taken     inbound.Output
}

// watch ends a stream whose client has taken too long, and else asks to run when it will have.
func (s *stream) watch() {
	stalled := s.blocked && s.sendWindow <= 0
	switch {
	case !s.waiting.Expired(stalled || s.starved && !s.blocked, s.conn.server.limits.ClientTimeout, s.task):
	case s.skipping:
		s.conn.reset(s.id, codeNone)
	case stalled || s.exchange == nil:
		s.conn.reset(s.id, codeCancel)
	default:
		s.waiting.Clear()
		s.exchange.Fail(inbound.ErrSlowBody)
		s.step()
	}
}

// watch is the same for the connection, and takes it through a drain.
func (c *conn) watch() {
	t, limits := &c.timer, c.server.limits
	if t.taken.Moved(c.socket) {
		t.output.Clear()
	}
	sending := c.socket.Buffered() > 0
	switch {
	case t.output.Expired(sending, limits.ClientTimeout, c.task) && !c.stillReading():
		c.Abort()
	case t.head.Expired(c.headBegun(), limits.HeaderTimeout, c.task):
		c.fail(errSlowHead)
	case t.shut.Expired(len(c.writers) > 0 && c.sendWindow <= 0, limits.ClientTimeout, c.task):
		c.fail(errNoWindow)
	case len(c.streams) == 0 && !sending && inbound.Due(t.idleSince+c.idleLimit(), c.task):
		c.fail(errIdle)
	case c.draining():
		c.drain()
	}
}

func (c *conn) idleLimit() time.Duration {
	limits := c.server.limits
	if c.lastUsed == 0 {
		return min(limits.ClientTimeout, limits.HeaderTimeout)
	}
	return limits.ClientTimeout
}

// headBegun reports whether part of a field block has come, and the rest is up to the client.
func (c *conn) headBegun() bool {
	in := c.socket.Input()
	return (c.opening.stream != 0 || len(in) > 3 && frameType(in[3]) == frameHeaders) && c.socket.Buffered() < maxBacklog
}

// stillReading starts the wait anew if the client has taken anything from the kernel's queue.
func (c *conn) stillReading() bool {
	if !c.timer.taken.StillReading(c.socket) {
		return false
	}
	c.timer.output.Clear()
	c.server.loop.Wake(c.task)
	return true
}

func (c *conn) drain() {
	switch {
	case c.phase == serving:
		c.phase = warned
		c.queueGoAway(maxStreamID, errDraining)
		c.queueFrame(framePing, 0, 0, []byte(drainPing))
		c.server.loop.Wake(c.task)
	case c.phase != leaving:
		if !c.timer.drain.Expired(true, drainWait, c.task) {
			return
		}
		if c.phase < serving {
			c.fail(errDraining)
			return
		}
		c.leave()
		c.server.loop.Wake(c.task)
	case len(c.streams) > 0 || c.socket.Buffered() > 0:
	case c.socket.Unsent() > 0:
		// A WINDOW_UPDATE that met a closed socket would have the kernel drop what it has not delivered.
		c.task.WakeAt(c.server.loop.Now() + deliveryPoll)
	default:
		c.close()
	}
}

// leave names the last stream that is served.
func (c *conn) leave() {
	c.phase = leaving
	c.queueGoAway(c.lastUsed, errDraining)
}
