package upstream

import (
	"net"
	"net/netip"
	"time"

	"larder/httpparse"
	"larder/internal/msg"
	"larder/netpoll"
)

// A Request is what a Call sends.
type Request struct {
	// Head is the whole request head, and any part of the body that is at hand, already framed.
	// The call owns it, and may append to it.
	Head []byte
	// Body is the rest, or nil. With Chunked, the call frames it.
	Body    msg.Body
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
	// Session, if set, gets the connection afterwards, and is asked for one first.
	Session *Session

	// What follows is set by Aim.
	hash     uint64
	hashed   bool
	sticky   int // the server that the client's cookie names, plus one
	src, dst netip.AddrPort
}

// A Call is one request to an upstream. Once Response has returned the final head, it is the
// msg.Body of that response. Sending and receiving go on side by side, so a response may
// begin, or end, during the upload. A Call may be started again after Close.
type Call struct {
	Request

	pool    *Pool
	task    *netpoll.Task
	link    *link
	err     *httpparse.Error // why it has ended
	metered bool

	tried       []int // servers, the present one last
	holding     bool  // the call counts against the present server
	stage       stage
	ticket      ticket
	lastFailure *httpparse.Error // what the client is told if no other server can be tried
	addresses   *[]net.Addr      // of the present server
	address     int              // the one in use
	reused      bool             // the connection has served another call

	upload     msg.Writer
	replayable bool  // Head holds all that has been sent
	starved    bool  // the upload waits for the client
	drawn      bool  // some of Body has been consumed
	sentBefore int64 // by earlier calls on this connection
	sent       int64

	parser   httpparse.HeadParser
	response httpparse.Response
	answered bool // some of a response has arrived
	final    bool
	download msg.Reader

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

// Contact returns the name of the server that was tried last, and the status of its final response, or 0.
// The name is empty if none has been tried, or the call is closed.
func (c *Call) Contact() (server string, status int) {
	if c.pool == nil || len(c.tried) == 0 {
		return "", 0
	}
	if c.final {
		status = c.response.Status
	}
	return c.server().Name, status
}

// MoveTo gives the call to another task on the same loop.
func (c *Call) MoveTo(task *netpoll.Task) {
	if c.task = task; c.link != nil {
		c.link.Bind(task)
	} else if c.stage == queued || c.stage == cramped {
		c.pool.group.redirect(&c.ticket, task)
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
			c.link.session = c.Session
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
