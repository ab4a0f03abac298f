package http1

import (
	"bytes"
	"time"

	"larder/httpparse"
	"larder/netpoll"
)

// drainGrace is how long a drain waits for a request on an idle connection. One may be on its
// way, and would be lost; if it comes, its response says that the connection ends.
const drainGrace = 200 * time.Millisecond

var (
	errSlowHead = &httpparse.Error{Status: 408, Reason: "the request head took too long to arrive"}
	errSlowBody = &httpparse.Error{Status: 408, Reason: "the request body took too long to arrive"}
)

// A timer measures how long a connection has waited for its client. Waits for an origin have their own limit.
type timer struct {
	since     time.Duration // when the client last made progress, or was last not waited for
	headSince time.Duration // when the wait for the present head began
	inHead    bool
	sent      int64
	delivered int64         // as of the last look at the kernel's queue
	grace     netpoll.Grace // for the next request, in a drain

	moved            bool // in this run, the client has sent some of a request
	starved, blocked bool // in this run, the exchange has found no request body, or no room for the response
	waiting          bool // the last run ended waiting for the client
}

func (t *timer) beginRun() { t.moved, t.starved, t.blocked = false, false, false }

func (t *timer) headDone() { t.moved, t.inHead = true, false }

// watch ends the connection if its client has taken too long, and else asks to run when it will have.
func (c *conn) watch() {
	t, now := &c.timer, c.socket.Loop().Now()
	if sent := c.socket.Sent(); t.moved || sent != t.sent || !t.waiting {
		t.since, t.sent, t.grace = now, sent, netpoll.Grace{}
	}
	sending := t.blocked || c.socket.Stalled()
	if t.waiting = sending || t.starved || c.phase != exchanging; !t.waiting {
		return
	}
	deadline := t.since + c.limits().ClientTimeout
	if c.phase == awaitingRequest && !sending {
		deadline = c.requestDeadline(now, deadline)
	}
	if now < deadline {
		c.task.WakeAt(deadline)
	} else {
		c.expire(sending)
	}
}

// requestDeadline gives a head its own time from its first byte, or from the start of the
// connection: a trickle of bytes does not put that off.
func (c *conn) requestDeadline(now, idle time.Duration) time.Duration {
	t, begun := &c.timer, c.headBegun()
	if begun || !c.served {
		if !t.inHead {
			t.inHead, t.headSince = true, now
		}
		head := t.headSince + c.limits().HeaderTimeout
		if begun {
			return head
		}
		idle = min(idle, head)
	}
	if !c.draining() {
		t.grace = netpoll.Grace{}
	} else if t.grace.Over(drainGrace, c.task) && c.socket.Unread() == 0 {
		return now
	}
	return idle
}

// headBegun does not count the blank line that some clients send after a body (RFC 9112 2.2).
func (c *conn) headBegun() bool { return len(bytes.TrimLeft(c.socket.Input(), "\r\n")) > 0 }

func (c *conn) expire(sending bool) {
	switch {
	case sending && c.stillReading():
	case !sending && c.phase == awaitingRequest && c.headBegun():
		c.refuse(errSlowHead)
	case !sending && c.phase == exchanging:
		c.last, c.lastByWish = true, false
		c.exchange.Fail(errSlowBody)
	default:
		c.Abort()
		return
	}
	c.timer.waiting = false
	c.socket.Loop().Wake(c.task)
}

// stillReading reports whether the kernel's queue has shrunk since the last look. A socket becomes
// writable only when a third of a queue of megabytes has gone, which can take a slow reader minutes.
func (c *conn) stillReading() bool {
	delivered := c.socket.Sent() - int64(c.socket.Unsent())
	moved := delivered > c.timer.delivered
	c.timer.delivered = delivered
	return moved
}
