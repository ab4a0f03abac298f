package upstream

import (
	"errors"
	"io"

	"larder/internal/msg"
)

// This file is the request's half of a Call that has its connection.

// maxReplay is the longest body that is kept so that its request can be sent again.
const maxReplay = 16 << 10

// send moves the request's body on as far as client and origin allow.
func (c *Call) send() {
	for c.starved = false; c.Body != nil && !c.link.Broken(); {
		p, err := c.Body.Peek()
		if errors.Is(err, io.EOF) {
			c.upload.End(c.Body.Trailer())
			c.Body, c.drawn = nil, true
		} else if err != nil {
			c.abandon(msg.Failure(err))
			return
		}
		if len(p) == 0 {
			c.starved = err == nil
			break
		}
		n := c.upload.Write(p)
		c.Continue, c.drawn = false, true
		if c.replayable = c.replayable && len(c.Head)+n <= maxReplay; c.replayable {
			c.Head = append(c.Head, p[:n]...)
		}
		if c.Body.Discard(n); n < len(p) {
			break
		}
	}
	// A failed write is not the end: the origin may have answered and closed, and reading will tell.
	if c.Body == nil && !c.drawn {
		_ = c.link.FlushSoon()
	} else {
		_ = c.link.Flush()
	}
	if sent := c.link.Sent(); sent != c.sent {
		c.sent, c.deadline = sent, 0
	}
}

// Upload keeps the request's body moving while the caller has no room for more of the response.
func (c *Call) Upload() {
	if c.err == nil && c.link != nil && (c.Body != nil || c.link.Buffered() > 0) {
		c.send()
	}
}
