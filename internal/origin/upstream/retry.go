package upstream

import "larder/httpparse"

// repeatable reports whether the request may be sent again: no answer has begun, and either the
// socket has taken none of it, or it is idempotent and all that was sent is still at hand (RFC 9112 9.3.1).
func (c *Call) repeatable() bool {
	return !c.answered && (c.replayable || !c.drawn && c.link.Sent() == c.sentBefore)
}

// lost handles a connection that ended before the final head. If it had been idle and not a byte came
// back, the origin most likely closed it as we took it up, which says nothing against that server.
func (c *Call) lost(cause error) {
	if !c.reused || !c.repeatable() {
		c.retry(errClosed, cause)
		return
	}
	c.dropLink()
	c.open(0)
}

// retry goes on to another server if that is safe, and else ends the call.
func (c *Call) retry(failure *httpparse.Error, cause error) {
	if c.blame(failure, cause); c.repeatable() {
		c.nextServer(failure)
	} else {
		c.abandon(failure)
	}
}

// blame logs a failure, and counts it against the server unless something else may be behind it.
func (c *Call) blame(failure *httpparse.Error, cause error) {
	g := c.pool.group
	g.complain(c.server(), c.pool.loop.UnixMilli(), cause)
	switch {
	case failure == errNoDescriptor: // our own shortage
	case c.final: // a client that reads slowly makes an origin give up
	case failure == errClosed && (c.Body != nil || c.drawn && c.link.Buffered() > 0): // so does a slow or large upload
	case failure == errClosed && c.reused && !c.answered: // the end of an idle connection
	default:
		g.debit(c.server(), c.now())
	}
}

// fail ends the call through the origin's fault.
func (c *Call) fail(failure *httpparse.Error, cause error) {
	c.blame(failure, cause)
	c.abandon(failure)
}

// abandon ends the call, and holds nothing against the server.
func (c *Call) abandon(failure *httpparse.Error) {
	c.err = failure
	c.leave()
}
