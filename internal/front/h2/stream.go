package h2

import (
	"bytes"
	"slices"

	"larder/httpparse"
	"larder/internal/flow"
	"larder/internal/front/inbound"
	"larder/netpoll"
)

// A stream is one request and its response, and the msg.Client of their exchange.
type stream struct {
	// task is what the exchange has woken when it can go on. It outlasts the stream's reuse, as a
	// wake-up that was meant for an earlier request does no harm.
	task *netpoll.Task
	conn *conn // nil while the stream is unused
	id   uint32

	exchange *flow.Exchange
	heldHead []byte // of a request that has no exchange until it ends
	refusal  []byte // the unsent body of the response to one that has none at all

	body       pageQueue
	trailer    []byte
	declared   int64 // how much more content-length promises; negative without one
	window     int   // the most of the body that is buffered
	granted    int   // how much of it the client may still send
	bodyEnded  bool
	awaitsGoOn bool
	skipping   bool // the response is complete, and the rest of the body is dropped

	sendWindow int64
	owed       int64 // what is left of a response of known length; else negative
	credit     int   // what is left of its turn
	answered   bool  // END_STREAM has gone
	succeeded  bool  // the status is 2xx

	woken, inLine bool // it is in the connection's list
	// In its last step, the exchange has found no request body, has found no room for the response.
	starved, blocked bool
	waiting          inbound.Stopwatch // for the client
}

func (c *conn) open(id uint32, ends bool) *stream {
	s := c.server.takeStream()
	s.conn, s.id, s.bodyEnded, s.declared = c, id, ends, -1
	s.window, s.granted, s.sendWindow = defaultWindow, defaultWindow, c.initialWindow
	c.streams, c.lastUsed = append(c.streams, s), id
	return s
}

// begin is followed by step before the text of r is reused.
func (s *stream) begin(r *httpparse.Request) {
	s.declared, s.awaitsGoOn = r.Length, r.Continue && !s.bodyEnded
	if r.Length > 0 && r.Has(httpparse.Trailer) {
		r.Length = httpparse.Chunked // the only way in which HTTP/1.1 can carry one
	}
	s.exchange = s.conn.server.worker.Begin(s, s.task, &s.conn.peer.Peer, &s.conn.peer.Binding().Binding)
}

// refuse answers a request that HTTP/1.1 would refuse, in the same words.
func (s *stream) refuse(failure *httpparse.Error, request []byte) {
	worker := s.conn.server.worker
	head, body := worker.Refusal(failure)
	if head.NoBody = bytes.HasPrefix(request, []byte("HEAD ")); !head.NoBody {
		s.refusal = body
	}
	worker.Refused(&s.conn.peer.Peer, request, failure, len(s.refusal))
	s.WriteHead(&head)
}

// Run implements netpoll.Handler.
func (s *stream) Run() {
	if c := s.conn; c != nil {
		s.wake()
		c.server.loop.Wake(c.task)
	}
}

// Abort implements netpoll.Handler.
func (s *stream) Abort() {
	if s.conn != nil {
		s.conn.Abort()
	}
}

func (s *stream) wake() {
	if !s.woken {
		s.woken, s.conn.woken = true, append(s.conn.woken, s)
	}
}

func (s *stream) joinLine() {
	if !s.inLine {
		s.inLine, s.conn.writers = true, append(s.conn.writers, s)
	}
}

func (c *conn) stepWoken() {
	for len(c.woken) > 0 {
		s := c.woken[0]
		s.woken, c.woken = false, slices.Delete(c.woken, 0, 1)
		s.step()
	}
}

// stepWriters gives each waiting stream a turn while there is room, and reports whether any had one.
func (c *conn) stepWriters() (stepped bool) {
	for turns := len(c.writers); turns > 0 && c.hasRoom(); turns-- {
		s := c.writers[0]
		s.inLine, c.writers = false, slices.Delete(c.writers, 0, 1)
		s.step()
		stepped = true
	}
	return stepped
}

// step does what can be done now. A stream that is in line sends nothing out of turn, though
// its request's body moves on.
func (s *stream) step() {
	if s.starved, s.blocked, s.credit = false, false, quantum; s.inLine {
		s.credit = 0
	}
	switch {
	case !s.advance():
		if s.blocked && s.sendWindow > 0 {
			s.joinLine()
		}
		s.watch()
	case !s.answered:
		s.conn.reset(s.id, codeInternal)
	case !s.bodyEnded:
		s.skipBody()
	default:
		s.close()
	}
}

// advance reports whether the response is over.
func (s *stream) advance() bool {
	switch {
	case s.exchange != nil:
		return s.exchange.Step()
	case s.heldHead != nil || s.skipping:
		s.starved = true
		return false
	}
	s.refusal = s.refusal[s.WriteBody(s.refusal):]
	return len(s.refusal) == 0
}

func (s *stream) close() {
	c := s.conn
	if c.streams = without(c.streams, s); s.woken {
		c.woken = without(c.woken, s)
	}
	if s.inLine {
		c.writers = without(c.writers, s)
	}
	c.lent -= s.window - defaultWindow
	c.timer.idleSince = c.server.loop.Now()
	if s.conn = nil; s.exchange != nil {
		s.exchange.Close()
	} else if s.heldHead != nil {
		c.server.worker.Refused(&c.peer.Peer, s.heldHead, errUnfinished, -1)
	}
	c.server.recycle(s)
}

// without looks from the end, where a hit is.
func without(list []*stream, s *stream) []*stream {
	last := len(list) - 1
	i := last
	for list[i] != s {
		i--
	}
	copy(list[i:], list[i+1:])
	list[last] = nil
	return list[:last]
}
