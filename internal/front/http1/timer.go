package http1

import (
	"bytes"
	"time"

	"larder/httpparse"
	"larder/internal/front/inbound"
)

const (
	// drainGrace is how long a drain waits for a request on an idle connection. One may be on its
	// way, and would be lost; if it comes, its response says that the connection ends.
	drainGrace = 200 * time.Millisecond
	// closedGrace is how long a quiet origin is waited for on behalf of a client that has closed. Only
	// sending to it would tell whether it has left, or has merely nothing more to say.
	closedGrace = 1500 * time.Millisecond
)

var errSlowHead = &httpparse.Error{Status: 408, Reason: "the request head took too long to arrive"}

// A timer holds a connection's waits.
type timer struct {
	client inbound.Stopwatch // for any progress
	head   inbound.Stopwatch // from its first byte, or from the start of the connection: a trickle does not put it off
	grace  inbound.Grace     // for the next request in a drain, or for the origin of a client that has closed
	output inbound.Output

	moved            bool // in this run, the client has sent some of a request
	starved, blocked bool // in this run, the exchange has found no request body, or no room for the response
}

func (t *timer) beginRun() { t.moved, t.starved, t.blocked = false, false, false }

func (t *timer) headDone() {
	t.moved = true
	t.head.Clear()
}

// watch ends the connection if its client has taken too long or left, and else asks to run when it will have.
func (c *conn) watch() {
	t := &c.timer
	if t.output.Moved(c.socket) || t.moved {
		t.client.Clear()
		t.grace = inbound.Grace{}
	}
	sending := t.blocked || c.socket.Stalled()
	switch {
	case c.phase == awaitingRequest && !sending:
		if c.requestOverdue() {
			c.expire(false)
		}
	case t.client.Expired(sending || t.starved || c.phase != exchanging, c.limits().ClientTimeout, c.task):
		c.expire(sending)
	case c.phase == exchanging && !sending && c.socket.PeerClosed() && c.exchange.AwaitsOrigin() && t.grace.Over(closedGrace, c.task):
		c.Abort()
	}
}

func (c *conn) requestOverdue() bool {
	t, begun := &c.timer, c.headBegun()
	switch {
	case (begun || !c.served) && t.head.Expired(true, c.limits().HeaderTimeout, c.task):
		return true
	case begun:
		return false
	case !c.draining():
		t.grace = inbound.Grace{}
	case t.grace.Over(drainGrace, c.task) && c.socket.Unread() == 0:
		return true
	}
	return t.client.Expired(true, c.limits().ClientTimeout, c.task)
}

// headBegun does not count the blank line that some clients send after a body (RFC 9112 2.2).
func (c *conn) headBegun() bool { return len(bytes.TrimLeft(c.socket.Input(), "\r\n")) > 0 }

func (c *conn) expire(sending bool) {
	switch {
	case sending && c.timer.output.StillReading(c.socket):
	case !sending && c.phase == awaitingRequest && c.headBegun():
		c.refuse(errSlowHead)
	case !sending && c.phase == exchanging:
		c.last, c.lastByWish = true, false
		c.exchange.Fail(inbound.ErrSlowBody)
	default:
		c.Abort()
		return
	}
	c.timer.client.Clear()
	c.socket.Loop().Wake(c.task)
}
