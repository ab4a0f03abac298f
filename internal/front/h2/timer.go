package h2

import (
	"time"

	"larder/httpparse"
	"larder/netpoll"
)

const (
	// drainWait is how long a drain waits for the answer to its PING, which proves that the
	// client has seen the first GOAWAY and has no more requests on their way (RFC 9113 6.8).
	drainWait = time.Second
	drainPing = "draining"
	// deliveryPoll is how often a drained connection looks whether its last bytes have arrived.
	deliveryPoll = 10 * time.Millisecond
)

var errSlowBody = &httpparse.Error{Status: 408, Reason: "the request body took too long to arrive"}

// A stopwatch measures one wait for the client. Waits for an origin have their own limit.
type stopwatch struct {
	since   time.Duration
	running bool
}

func (w *stopwatch) clear() { w.running = false }

// expired reports whether a wait has lasted for limit. If it goes on, t runs when it will have.
func (w *stopwatch) expired(waiting bool, limit time.Duration, t *netpoll.Task) bool {
	if !waiting {
		w.running = false
		return false
	}
	now := t.Loop().Now()
	if !w.running {
		w.since, w.running = now, true
	}
	return due(w.since+limit, t)
}

// due reports whether a time has come, and if not has t run when it will have.
func due(when time.Duration, t *netpoll.Task) bool {
	if t.Loop().Now() >= when {
		return true
	}
	t.WakeAt(when)
	return false
}

// A timer holds a connection's waits.
type timer struct {
	head      stopwatch // for the rest of a field block
	output    stopwatch // for the socket to take something
	shut      stopwatch // for the connection's window to open
	drain     stopwatch
	idleSince time.Duration // when a stream last ended; no other frame keeps a connection
	sent      int64
	delivered int64 // as of the last look at the kernel's queue
}

// watch ends a stream whose client has taken too long, and else asks to run when it will have.
func (s *stream) watch() {
	stalled := s.blocked && s.sendWindow <= 0
	switch {
	case !s.waiting.expired(stalled || s.starved && !s.blocked, s.conn.server.limits.ClientTimeout, s.task):
	case stalled || s.exchange == nil:
		s.conn.reset(s.id, codeCancel)
	default:
		s.waiting.clear()
		s.exchange.Fail(errSlowBody)
		s.step()
	}
}

// watch is the same for the connection, and takes it through a drain.
func (c *conn) watch() {
	t, limits := &c.timer, c.server.limits
	if sent := c.socket.Sent(); sent != t.sent {
		t.sent = sent
		t.output.clear()
	}
	sending := c.socket.Buffered() > 0
	switch {
	case t.output.expired(sending, limits.ClientTimeout, c.task) && !c.stillReading():
		c.Abort()
	case t.head.expired(c.headBegun(), limits.HeaderTimeout, c.task):
		c.fail(errSlowHead)
	case t.shut.expired(len(c.writers) > 0 && c.sendWindow <= 0, limits.ClientTimeout, c.task):
		c.fail(errNoWindow)
	case len(c.streams) == 0 && !sending && due(t.idleSince+c.idleLimit(), c.task):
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

// stillReading reports whether the kernel's queue has shrunk since the last look, which it
// does long before the socket is writable again. If so, the wait starts anew.
func (c *conn) stillReading() bool {
	t, delivered := &c.timer, c.socket.Sent()-int64(c.socket.Unsent())
	if delivered <= t.delivered {
		return false
	}
	t.delivered = delivered
	t.output.clear()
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
		if !c.timer.drain.expired(true, drainWait, c.task) {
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
