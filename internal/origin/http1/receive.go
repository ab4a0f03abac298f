package http1

import (
	"errors"
	"io"

	"larder/httpparse"
	"larder/internal/msg"
)

// This file is the response's half of a call.

// maxResponseHead has room for more tags than an object may have, so that such a response is still delivered.
const maxResponseHead = 256 << 10

// Response implements origin.Call.
func (c *call) Response() (*httpparse.Response, *httpparse.Error) {
	for c.err == nil && c.connect() {
		c.send()
		if c.err != nil {
			break
		}
		if c.readHead() {
			return &c.response, nil
		}
		if c.conn == nil {
			continue
		}
		switch n, err := c.conn.Fill(); {
		case err != nil:
			c.lost(err)
		case n == 0:
			if c.inTime() {
				return nil, nil
			}
			c.retry(errTimeout, errTimeout)
		default:
			c.answered, c.deadline = true, 0
		}
	}
	return nil, c.err
}

// readHead reports whether the input starts with a whole head, and readies the call for its body.
func (c *call) readHead() bool {
	in, r := c.conn.Input(), &c.response
	if len(in) == 0 {
		return false
	}
	n, err := c.parseHead(in)
	switch {
	case err != nil && c.lease.Reused() && c.replayable && !c.interim && !msg.BeginsResponse(in):
		c.answered = false // that was the rest of an earlier response, which was longer than it had said
		c.lost(err)
	case err != nil:
		c.fail(msg.Failure(err), err)
	case n == 0:
	case r.Status == 101 && !c.upgrade:
		c.fail(errSwitched, errSwitched)
	default:
		c.conn.Discard(n)
		c.final = r.Status >= 200 || r.Status == 101
		c.interim = !c.final
		if c.final {
			c.lease.Succeeded()
		}
		if c.headOnly || !msg.HasContent(r.Status) {
			c.download.Reset(c.conn, 0)
			// An origin that declares a body may send it all the same. Only to HEAD is a length the usual answer.
			r.Close = r.Close || r.Length == httpparse.Chunked || r.Length > 0 && !c.headOnly
		} else {
			c.download.Reset(c.conn, r.Length)
			if r.Length == httpparse.Chunked {
				c.download.HeedConnection(&r.Header)
			}
			r.Close = r.Close || r.Length == httpparse.UntilClose
		}
		return true
	}
	return false
}

// parseHead leaves a head to a mender only once the parser has refused it, so a tidy one costs nothing more.
func (c *call) parseHead(in []byte) (n int, err error) {
	if c.mender == nil {
		if n, err = c.parser.Response(&c.response, in, maxResponseHead); err == nil {
			return n, nil
		}
		c.mender = new(msg.Mender)
	}
	if n, err = c.mender.Response(&c.response, in, maxResponseHead); n > 0 || err != nil {
		c.mender = nil
	}
	return n, err
}

// inTime starts or checks the time that the origin has to make progress, and reports whether some is left.
// None runs while the origin waits for the client.
func (c *call) inTime() bool {
	now := c.task.Loop().Now()
	switch {
	case c.starved && c.conn.Buffered() == 0 && (!c.awaitsContinue || c.answered):
		c.deadline = 0
		return true
	case c.deadline == 0:
		c.deadline = now + c.transport.config.Timeout
	case now >= c.deadline:
		return false
	}
	c.task.WakeAt(c.deadline)
	return true
}

// Peek implements msg.Body. Its errors, io.EOF aside, are *httpparse.Error.
func (c *call) Peek() ([]byte, error) {
	c.Upload()
	if c.err != nil {
		return nil, c.err
	}
	p, err := c.download.Peek()
	switch _, malformed := errors.AsType[*httpparse.Error](err); {
	case len(p) > 0 || errors.Is(err, io.EOF):
		c.deadline = 0
		return p, err
	case malformed:
		c.fail(errBadBody, err)
	case err != nil:
		c.fail(errClosed, err)
	default:
		if c.inTime() {
			return nil, nil
		}
		c.fail(errTimeout, errTimeout)
	}
	return nil, c.err
}

// ReadInto implements origin.Call.
func (c *call) ReadInto(p []byte) int {
	if c.err != nil {
		return 0
	}
	n := c.download.ReadInto(p)
	if n > 0 {
		c.deadline = 0
	}
	return n
}

// Discard implements msg.Body.
func (c *call) Discard(n int) { c.download.Discard(n) }

// Trailer implements msg.Body.
func (c *call) Trailer() []byte { return c.download.Trailer() }
