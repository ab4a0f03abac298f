package upstream

import (
	"errors"
	"io"

	"larder/httpparse"
	"larder/internal/msg"
)

// This file is the response's half of a Call.

const maxResponseHead = 64 << 10

// Response returns the next response head, nil if it has not come, or why it never will. After an
// interim response it is called again. The head is valid until the next call of Response or Peek,
// and at most until the running task returns.
func (c *Call) Response() (*httpparse.Response, *httpparse.Error) {
	for c.err == nil && c.connected() {
		if c.send(); c.err != nil {
			break
		}
		if c.readHead() {
			return &c.response, nil
		}
		if c.err != nil {
			break
		}
		switch n, err := c.link.Fill(); {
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
func (c *Call) readHead() bool {
	in, r := c.link.Input(), &c.response
	if len(in) == 0 {
		return false
	}
	n, err := c.parser.Response(r, in, maxResponseHead)
	switch {
	case err != nil:
		c.fail(msg.Failure(err), err)
	case n == 0:
	case r.Status == 101 && !c.Upgrade:
		c.fail(errSwitched, errSwitched)
	default:
		c.link.Discard(n)
		if c.final = r.Status >= 200 || r.Status == 101; c.final {
			c.pool.group.credit(c.server())
		}
		if c.NoContent || !msg.HasContent(r.Status) {
			c.download.Reset(c.link.Conn, 0)
		} else {
			if c.download.Reset(c.link.Conn, r.Length); r.Length == httpparse.Chunked {
				c.download.HeedConnection(&r.Header)
			}
			r.Close = r.Close || r.Length == httpparse.UntilClose
		}
		return true
	}
	return false
}

// inTime starts or checks the time that the origin has to make progress, and reports whether some is left.
// None runs while the origin waits for the client.
func (c *Call) inTime() bool {
	now := c.pool.loop.Now()
	switch {
	case c.starved && c.link.Buffered() == 0 && (!c.Continue || c.answered):
		c.deadline = 0
		return true
	case c.deadline == 0:
		c.deadline = now + c.pool.group.config.Timeout
	case now >= c.deadline:
		return false
	}
	c.task.WakeAt(c.deadline)
	return true
}

// Peek implements msg.Body. Its errors, io.EOF aside, are *httpparse.Error.
func (c *Call) Peek() ([]byte, error) {
	if c.Upload(); c.err != nil {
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

// ReadInto is msg.Reader's. When it returns 0, Peek tells why.
func (c *Call) ReadInto(p []byte) int {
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
func (c *Call) Discard(n int) { c.download.Discard(n) }

// Trailer implements msg.Body.
func (c *Call) Trailer() []byte { return c.download.Trailer() }
