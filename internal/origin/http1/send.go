package http1

import (
	"errors"
	"io"

	"larder/internal/msg"
)

// This file is the request's half of a call that has its connection.

// maxReplay is the longest body that is kept so that its request can be sent again.
const maxReplay = 16 << 10

// send moves the request's body on as far as client and origin allow.
func (c *call) send() {
	c.starved = false
	if len(c.unsent) > 0 {
		c.unsent = c.unsent[c.upload.Write(c.unsent):]
	}
	for len(c.unsent) == 0 && c.body != nil && !c.conn.Broken() {
		p, err := c.body.Peek()
		if errors.Is(err, io.EOF) {
			c.upload.End(c.body.Trailer())
			c.body, c.consumed = nil, true
		} else if err != nil {
			c.abandon(msg.Failure(err))
			return
		}
		if len(p) == 0 {
			c.starved = err == nil
			break
		}
		n := c.upload.Write(p)
		c.awaitsContinue, c.consumed = false, true
		c.replayable = c.replayable && len(c.head)+n <= maxReplay
		if c.replayable {
			c.head = append(c.head, p[:n]...)
		}
		c.body.Discard(n)
		if n < len(p) {
			break
		}
	}
	// A failed write is not the end: the origin may have answered and closed, and reading will tell.
	if c.body == nil && c.gathered == nil && !c.consumed {
		_ = c.conn.FlushSoon()
	} else {
		_ = c.conn.Flush()
	}
	if sent := c.conn.Sent(); sent != c.sent {
		c.sent, c.deadline = sent, 0
	}
}

func (c *call) uploading() bool { return c.body != nil || len(c.unsent) > 0 }

// Upload implements origin.Call.
func (c *call) Upload() {
	if c.conn != nil && (c.uploading() || c.conn.Buffered() > 0) {
		c.send()
	}
}
