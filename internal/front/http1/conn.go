// Package http1 speaks HTTP/1.0 and 1.1 to clients. It parses requests, hands each to the proxy's
// one request flow, and frames what comes back; it knows nothing of routes or caching.
package http1

import (
	"bytes"

	"larder/httpparse"
	"larder/internal/config"
	"larder/internal/flow"
	"larder/internal/front/h2"
	"larder/internal/front/inbound"
	"larder/internal/front/relay"
	"larder/internal/msg"
	"larder/netpoll"
)

// maxSkip is how much of an unwanted request body is read and dropped to keep the connection.
const maxSkip = 256 << 10

// A phase is what a connection is doing between runs.
type phase uint8

const (
	awaitingRequest phase = iota
	exchanging
	skippingBody // the response is complete, and the request's body is not
	closing      // sending what is left of the last response
	tunnelling   // after a 101
	closed
)

// A conn is one client's connection. Requests are served one at a time and in order; the
// responses to those that arrived together leave together.
type conn struct {
	server *Server
	socket *netpoll.Conn
	task   *netpoll.Task
	peer   inbound.Peer
	phase  phase

	parser   httpparse.HeadParser
	exchange *flow.Exchange // nil unless exchanging
	tunnel   *relay.Tunnel  // nil until a 101
	body     msg.Reader
	out      msg.Writer
	skipped  int

	minor       int
	last        bool // no request follows this one
	lastByWish  bool // and the client said so, so nothing more will come
	awaitsGoOn  bool // the client has not been told to send its body
	served      bool
	secure      bool
	endsByClose bool
	cut         bool

	timer timer
}

func (c *conn) limits() *config.Server { return c.server.limits }

// Run implements netpoll.Handler.
func (c *conn) Run() {
	c.timer.beginRun()
	for c.advance() {
		continue
	}
	if c.phase == closed || c.phase == tunnelling {
		return
	}
	if c.socket.FlushSoon() != nil || c.socket.Broken() && c.phase != awaitingRequest {
		c.Abort()
		return
	}
	c.watch()
}

// advance reports whether the connection has entered a new phase.
func (c *conn) advance() bool {
	switch c.phase {
	case awaitingRequest:
		return c.readRequest()
	case exchanging:
		return c.exchange.Step() && c.endExchange()
	case skippingBody:
		return c.skipBody()
	case closing:
		c.finish()
	case tunnelling:
		if c.tunnel.Step() {
			c.release()
		}
	case closed:
	}
	return false
}

func (c *conn) readRequest() bool {
	for !c.socket.Congested() {
		if in := c.socket.Input(); len(in) > 0 && c.parse(in) {
			return true
		}
		n, err := c.socket.Fill()
		if err != nil {
			c.phase, c.lastByWish = closing, true
			return true
		}
		if n == 0 {
			break
		}
	}
	return false
}

// parse reports whether in starts with a whole head, good or bad.
func (c *conn) parse(in []byte) bool {
	if !c.served && !c.secure { // over TLS only ALPN chooses HTTP/2 (RFC 9113 3.3)
		if is, mayBe := h2.MatchPreface(in); is {
			c.handOver()
			return true
		} else if mayBe {
			return false
		}
	}
	worker := c.server.worker
	r := worker.NextRequest()
	n, err := c.parser.Request(r, in, c.limits().MaxHeaderSize)
	if err != nil {
		c.refuse(msg.Failure(err))
		return true
	}
	if n == 0 {
		return false
	}
	c.socket.Discard(n)
	if c.body.Reset(c.socket, r.Length); r.Length == httpparse.Chunked {
		c.body.HeedConnection(&r.Header)
	}
	c.minor, c.awaitsGoOn = r.Minor, r.Continue && r.Length != 0
	c.last, c.lastByWish, c.served = r.Close, r.Close, true
	c.timer.headDone()
	c.exchange, c.phase = worker.Begin(c, c.task, &c.peer.Peer, &c.peer.Binding().Binding), exchanging
	return true
}

// handOver gives the connection to HTTP/2, and its admission with it, so that it is counted once.
func (c *conn) handOver() {
	peer := c.peer
	c.peer = inbound.Peer{}
	c.release()
	c.server.h2.Adopt(c.socket, peer)
}

// refuse answers a request that cannot be read, after which the next one cannot be found.
func (c *conn) refuse(failure *httpparse.Error) {
	c.minor, c.last, c.lastByWish, c.phase = 1, true, false, closing
	head, body := c.server.worker.Refusal(failure)
	if bytes.HasPrefix(bytes.TrimLeft(c.socket.Input(), "\r\n"), []byte("HEAD ")) {
		body = nil
	}
	c.server.worker.Refused(&c.peer.Peer, c.socket.Input(), failure, len(body))
	c.WriteHead(&head)
	c.socket.Queue(body)
}

func (c *conn) endExchange() bool {
	c.exchange.Close()
	c.exchange = nil
	switch {
	case c.tunnel != nil:
		c.phase = tunnelling
	case c.last:
		c.phase = closing
	case c.body.Done():
		c.phase = awaitingRequest
	default:
		c.phase, c.skipped = skippingBody, 0
	}
	return true
}

func (c *conn) skipBody() bool {
	for c.skipped <= maxSkip {
		p, err := c.Peek()
		if c.body.Done() {
			c.phase = awaitingRequest
			return true
		}
		if err != nil {
			break
		}
		if len(p) == 0 {
			return false
		}
		c.Discard(len(p))
		c.skipped += len(p)
	}
	c.phase = closing
	return true
}

// finish closes the connection once its output has gone.
func (c *conn) finish() {
	flush, resets := c.socket.FlushLast, c.cut && c.endsByClose
	if resets {
		flush = c.socket.Flush
	}
	if flush() == nil && c.socket.Buffered() > 0 {
		return
	}
	switch {
	case resets:
		c.socket.Reset() // an orderly close would say that the body is whole
	case c.lastByWish && c.body.Done() && len(c.socket.Input()) == 0 && !c.secure: // TLS has a close_notify to come
		c.socket.Close()
	default:
		c.socket.Linger()
	}
	c.release()
}

// Abort implements netpoll.Handler. It also ends a connection whose client is gone or stalled.
func (c *conn) Abort() {
	defer c.release()
	if c.phase == awaitingRequest && c.socket.Buffered() == 0 {
		c.socket.Close()
	} else {
		c.socket.Reset()
	}
	if c.tunnel != nil {
		c.tunnel.Abort()
	}
	if x := c.exchange; x != nil {
		c.exchange = nil
		x.Close()
	}
}

func (c *conn) release() {
	if c.phase != closed {
		c.phase = closed
		c.task.Close()
		c.server.Remove(&c.peer)
	}
}
