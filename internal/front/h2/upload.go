package h2

import "io"

// This file takes a request's body from DATA frames to its exchange.

const skippedPing = "finished"

func (c *conn) onData(f *frame) *fault {
	if c.idle(f.stream) {
		return errWrongStream
	}
	data, failure := f.content()
	if failure != nil {
		return failure
	}
	if c.received += len(f.payload); c.received >= connWindow/4 {
		c.queueNumber(frameWindowUpdate, 0, uint32(c.received))
		c.received = 0
	}
	s, ends := c.find(f.stream), f.flags&flagEndStream != 0
	if len(data) > 0 && s != nil {
		c.chatter.earn(1)
	} else if len(data) == 0 && (s == nil || !ends) {
		if failure := c.charge(&c.chatter, 1, errChatter); failure != nil {
			return failure
		}
	}
	if s == nil {
		return c.onClosed(frameData, f.stream)
	}
	return s.onData(data, len(f.payload), ends)
}

// onData is given the size of the frame, since padding counts against the window too.
func (s *stream) onData(data []byte, size int, ends bool) *fault {
	c := s.conn
	switch {
	case s.bodyEnded:
		return c.reject(s.id, codeClosed)
	case size > s.granted:
		return c.reject(s.id, codeFlowControl)
	case s.skipping:
		s.skip(size, ends)
		return nil
	case s.declared >= 0 && int64(len(data)) > s.declared:
		return c.reject(s.id, codeProtocol)
	case s.declared >= 0:
		s.declared -= int64(len(data))
	}
	if s.granted -= size; len(data) > 0 {
		s.body.write(&c.server.pages, data)
		s.awaitsGoOn = false
		s.wake()
	}
	if ends {
		return s.endRequest()
	}
	s.replenish()
	return nil
}

// skipBody keeps a stream open after an early response, so that the client can end it. RFC 9113 8.1 allows a reset
// at once, but some versions of curl discard a response that arrives together with one.
func (s *stream) skipBody() {
	if x := s.exchange; x != nil {
		s.exchange = nil
		x.Close()
	}
	s.body.clear(&s.conn.server.pages)
	s.skipping, s.starved = true, true
	s.grantSkip()
	s.waiting.Clear()
	s.watch()
}

// grantSkip opens the windows once and for all, since a client that has its response may read no further frames.
func (s *stream) grantSkip() {
	c, n := s.conn, maxSkip
	if s.succeeded {
		if n = maxSkipAfterSuccess; c.received+n > 0 {
			c.queueNumber(frameWindowUpdate, 0, uint32(c.received+n))
			c.received = -n
		}
	}
	s.granted += n
	c.queueNumber(frameWindowUpdate, s.id, uint32(n))
}

// skip drops a frame. A client that has read the response may end its body short of content-length.
func (s *stream) skip(size int, ends bool) {
	if s.granted -= size; ends {
		s.endSkipping()
	} else if s.granted == 0 {
		s.conn.reset(s.id, codeNone)
	}
}

// endSkipping sends a frame that means nothing, since curl 7.88 notices that its own last frame has closed the
// stream only when it next has something to read.
func (s *stream) endSkipping() {
	s.conn.queueFrame(framePing, 0, 0, []byte(skippedPing))
	s.close()
}

func (s *stream) endRequest() *fault {
	if s.skipping {
		s.endSkipping()
		return nil
	}
	if s.declared > 0 {
		return s.conn.reject(s.id, codeProtocol)
	}
	if s.bodyEnded = true; s.heldHead == nil {
		s.wake()
		return nil
	}
	r, _ := s.conn.server.parse(s.heldHead) // it has passed once
	s.heldHead = nil
	s.begin(r)
	s.step()
	return nil
}

// Peek keeps back the last byte that content-length promises until the stream has ended.
// An origin thus never has the whole of a body that turns out to be longer.
func (s *stream) Peek() ([]byte, error) {
	p := s.body.peek()
	if s.bodyEnded && len(p) == 0 {
		return nil, io.EOF
	}
	if !s.bodyEnded && s.declared == 0 && len(p) > 0 && len(p) == s.body.size {
		p = p[:len(p)-1]
	}
	s.starved = len(p) == 0
	return p, nil
}

func (s *stream) Discard(n int) {
	if n > 0 {
		s.body.discard(&s.conn.server.pages, n)
		s.waiting.Clear()
		s.replenish()
	}
}

func (s *stream) Trailer() []byte { return s.trailer }

// replenish lets the client fill the room that there is, once that is worth a frame. If the
// exchange has taken everything, it is the window that holds the upload back, and it is doubled.
func (s *stream) replenish() {
	c, room := s.conn, s.window-s.granted-s.body.size
	if s.bodyEnded || s.declared == 0 || room < s.window/4 || s.body.size > 0 && room < s.window/2 {
		return
	}
	if s.body.size == 0 {
		more := min(s.window, maxStreamWindow-s.window, sharedWindow-c.lent)
		s.window, c.lent, room = s.window+more, c.lent+more, room+more
	}
	s.granted += room
	c.queueNumber(frameWindowUpdate, s.id, uint32(room))
}
