package http1

import "larder/httpparse"

// A failure is a status for the client, and one line that gives away nothing about the servers.
var (
	errClosed   = &httpparse.Error{Status: 502, Reason: "the origin closed the connection without a whole response"}
	errSwitched = &httpparse.Error{Status: 502, Reason: "the origin switched protocols unasked"}
	errBadBody  = &httpparse.Error{Status: 502, Reason: "the origin sent a malformed body"}
	errTimeout  = &httpparse.Error{Status: 504, Reason: "the origin did not answer in time"}
)

// repeatable reports whether the request may be sent again: no answer has begun, and either the
// socket has taken none of it, or it is idempotent and all that was sent is still at hand (RFC 9112 9.3.1).
func (c *call) repeatable() bool {
	return !c.answered && (c.replayable || !c.consumed && c.conn.Sent() == c.sentBefore)
}

// lost handles a connection that ended before the final head. If it had been idle and not a byte came
// back, the origin most likely closed it as we took it up, which says nothing against that server.
func (c *call) lost(cause error) {
	if !c.lease.Reused() || !c.repeatable() {
		c.retry(errClosed, cause)
		return
	}
	c.conn = nil
	c.lease.Redial()
}

// retry goes on to another server if that is safe, and else ends the call.
func (c *call) retry(failure *httpparse.Error, cause error) {
	if !c.repeatable() {
		c.fail(failure, cause)
		return
	}
	c.lease.Failed(cause, c.serverAtFault(failure))
	c.conn = nil
	c.lease.NextServer(failure, c.use())
}

// serverAtFault is false for a failure that something else may be behind.
func (c *call) serverAtFault(failure *httpparse.Error) bool {
	switch {
	case c.final: // a client that reads slowly makes an origin give up
	case failure == errClosed && (c.uploading() || c.consumed && c.conn.Buffered() > 0): // so does a slow or large upload
	case failure == errClosed && c.lease.Reused() && !c.answered: // the end of an idle connection
	default:
		return true
	}
	return false
}

// fail ends the call for something that the origin has done, or failed to do.
func (c *call) fail(failure *httpparse.Error, cause error) {
	c.lease.Failed(cause, c.serverAtFault(failure))
	c.abandon(failure)
}

// abandon ends the call, and holds nothing against the server.
func (c *call) abandon(failure *httpparse.Error) {
	c.conn, c.err = nil, failure
	c.lease.Abandon(failure)
}
