package upstream

import (
	"errors"
	"io"
	"net"
	"net/netip"
	"time"

	"larder/httpparse"
	"larder/internal/wire"
	"larder/netpoll"
)

const (
	maxResponseHead = 64 << 10
	// maxReplay is the longest body that is kept so that its request can be sent again.
	maxReplay = 16 << 10
)

// A Request is what a Call sends.
type Request struct {
	// Head is the whole request head, and any part of the body that is at hand, already framed.
	// The call owns it, and may append to it.
	Head []byte
	// Body is the rest, or nil. With Chunked, the call frames it.
	Body    wire.Body
	Chunked bool
	// Idempotent allows another try after the request may have reached a server.
	Idempotent bool
	// NoContent says that the method is HEAD.
	NoContent bool
	// Continue says that the client sends no body until the origin has answered its Expect.
	Continue bool
	// Upgrade makes a 101 a final response, after which the connection is for Hijack.
	Upgrade bool
	// Raw asks for a new connection and no HTTP. The caller polls Connected, and then calls Hijack.
	Raw bool

	// What follows is set by Aim.
	hash     uint64
	hashed   bool
	sticky   int // the server that the client's cookie names, plus one
	src, dst netip.AddrPort
}

// A Call is one request to an upstream. Once Response has returned the final head, it is the
// wire.Body of that response. Sending and receiving go on side by side, so a response may
// begin, or end, during the upload. A Call may be started again after Close.
type Call struct {
	Request

	pool    *Pool
	task    *netpoll.Task
	link    *link
	err     *httpparse.Error
	metered bool

	tried     []int // servers, the present one last
	holding   bool  // the call counts against the present server
	stage     stage
	ticket    ticket
	failure   *httpparse.Error // what the client is told if no other server can be tried
	addresses *[]net.Addr      // of the present server
	address   int
	reused    bool

	upload     wire.Writer
	replayable bool  // Head holds all that has been sent
	starved    bool  // the upload waits for the client
	drawn      bool  // some of Body has been consumed
	sentBefore int64 // by earlier calls on this connection
	sent       int64

	parser   httpparse.HeadParser
	response httpparse.Response
	answered bool // some of a response has arrived
	final    bool
	download wire.Reader

	deadline time.Duration // for the present wait; 0 if the origin has made progress since
}

// Start begins to send c.Request. The task runs whenever the call may have something new.
func (c *Call) Start(pool *Pool, task *netpoll.Task) {
	*c = Call{Request: c.Request, pool: pool, task: task, tried: c.tried[:0], response: c.response}
	c.replayable = c.Idempotent && !c.Chunked
	if g := pool.group; g.Metered.Load() {
		c.metered = true
		g.Active.Add(1)
		g.Rate.Add(pool.loop.UnixMilli())
	}
	c.nextServer(errNoServer)
}

// MoveTo gives the call to another task on the same loop.
func (c *Call) MoveTo(task *netpoll.Task) {
	if c.task = task; c.link != nil {
		c.link.Bind(task)
	} else if c.stage == queued || c.stage == cramped {
		c.pool.group.redirect(&c.ticket, task)
	}
}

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
			if c.wait() {
				return nil, nil
			}
			c.retry(errTimeout, errTimeout)
		default:
			c.answered, c.deadline = true, 0
		}
	}
	return nil, c.err
}

func (c *Call) readHead() bool {
	in, r := c.link.Input(), &c.response
	if len(in) == 0 {
		return false
	}
	n, err := c.parser.Response(r, in, maxResponseHead)
	switch {
	case err != nil:
		c.fail(Failure(err), err)
	case n == 0:
	case r.Status == 101 && !c.Upgrade:
		c.fail(errSwitched, errSwitched)
	default:
		c.link.Discard(n)
		if c.final = r.Status >= 200 || r.Status == 101; c.final {
			c.pool.group.credit(c.server())
		}
		if c.NoContent || !HasContent(r.Status) {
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

// HasContent reports whether a response with this status has a body, be it empty (RFC 9112 6.3).
func HasContent(status int) bool { return status >= 200 && status != 204 && status != 304 }

// send moves the request's body on as far as client and origin allow.
func (c *Call) send() {
	for c.starved = false; c.Body != nil && !c.link.Broken(); {
		p, err := c.Body.Peek()
		if errors.Is(err, io.EOF) {
			c.upload.End(c.Body.Trailer())
			c.Body, c.drawn = nil, true
		} else if err != nil {
			c.abandon(Failure(err))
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

// wait starts or checks the time that the origin has to make progress, and reports whether some is left.
// None runs while the origin waits for the client.
func (c *Call) wait() bool {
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

// Upload keeps the request's body moving while the caller has no room for more of the response.
func (c *Call) Upload() {
	if c.err == nil && c.link != nil && (c.Body != nil || c.link.Buffered() > 0) {
		c.send()
	}
}

// Peek implements wire.Body. Its errors, io.EOF aside, are *httpparse.Error.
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
		if c.wait() {
			return nil, nil
		}
		c.fail(errTimeout, errTimeout)
	}
	return nil, c.err
}

// ReadInto is wire.Reader's. When it returns 0, Peek tells why.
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

// Discard implements wire.Body.
func (c *Call) Discard(n int) { c.download.Discard(n) }

// Trailer implements wire.Body.
func (c *Call) Trailer() []byte { return c.download.Trailer() }

// fail ends the call through the origin's fault.
func (c *Call) fail(failure *httpparse.Error, cause error) {
	c.blame(failure, cause)
	c.abandon(failure)
}

func (c *Call) abandon(failure *httpparse.Error) {
	c.err = failure
	c.leave()
}

func (c *Call) dropLink() {
	if c.link != nil {
		if c.Raw {
			c.link.Reset() // An orderly close would pass for the client's empty stream.
		}
		c.link.close()
		c.link = nil
	}
}

// Hijack gives the caller the connection, after a 101 or Connected, with any input that follows the head.
// The caller binds it and closes it. It counts against its server until release, which is called once,
// on the loop. The call is then closed as usual.
func (c *Call) Hijack() (conn *netpoll.Conn, release func()) {
	l, metered := c.link, c.metered
	c.link, c.holding, c.metered = nil, false, false
	return l.Conn, func() {
		l.forget()
		l.pool.release(l.server)
		if metered {
			l.pool.group.Active.Add(-1)
		}
	}
}

// Close ends the call at any point. The connection is kept if both messages are complete, or
// the rest of the response has already arrived.
func (c *Call) Close() {
	if c.pool == nil {
		return
	}
	if c.link != nil && c.final && c.Body == nil && !c.response.Close && c.response.Status != 101 {
		if left := c.download.Left(); left >= 0 && left == int64(len(c.link.Input())) {
			c.link.Discard(int(left))
			c.pool.put(c.link)
			c.link = nil
		}
	}
	c.leave()
	if c.metered {
		c.pool.group.Active.Add(-1)
	}
	c.pool, c.task, c.Body = nil, nil, nil
	c.download.Reset(nil, 0)
}
