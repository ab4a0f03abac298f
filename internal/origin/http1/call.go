package http1

import (
	"time"

	"larder/httpparse"
	"larder/internal/msg"
	"larder/internal/origin"
	"larder/internal/origin/pool"
	"larder/netpoll"
)

// A call is an origin.Call. It takes all that it needs from the request when it starts.
type call struct {
	transport *transport
	lease     pool.Lease
	head      []byte // and as much of the body, framed, as is kept to be sent again
	response  httpparse.Response
	progress
}

// progress is the part of a call that starts from zero for each request.
type progress struct {
	task *netpoll.Task
	conn *netpoll.Conn    // the lease's, once the head is queued on it
	err  *httpparse.Error // why the call has ended

	idempotent     bool
	headOnly       bool // the method is HEAD
	upgrade        bool
	chunked        bool
	awaitsContinue bool // the client sends no body until the origin has answered its Expect

	gathered   []byte   // a start of the body that is too long to be copied into head
	unsent     []byte   // what is left of that
	body       msg.Body // what is left to send after it, or nil
	upload     msg.Writer
	replayable bool  // head and gathered hold all that has been sent
	starved    bool  // the upload waits for the client
	consumed   bool  // some of body has been taken
	sentBefore int64 // by earlier calls on this connection
	sent       int64

	parser   httpparse.HeadParser
	mender   *msg.Mender // while an untidy head is being read
	answered bool        // some of a response has arrived
	interim  bool        // the last head was a 1xx
	final    bool
	download msg.Reader

	deadline time.Duration // for the present wait; 0 if the origin has made progress since
}

var _ origin.Hijacker = (*call)(nil)

func (c *call) start(r *origin.Request, task *netpoll.Task) {
	c.head = appendHead(c.head[:0], r, c.transport.config)
	c.task, c.body, c.upgrade, c.awaitsContinue = task, r.Body, r.Upgrade, r.Continue
	c.idempotent, c.headOnly, c.chunked = origin.Idempotent(r.Method), string(r.Method) == "HEAD", r.Length == httpparse.Chunked
	c.replayable = c.idempotent && !c.chunked
	if len(r.Gathered) <= msg.ShortBody || c.chunked && c.body == nil {
		c.head = appendGathered(c.head, r)
	} else {
		c.gathered, c.replayable = r.Gathered, c.replayable && c.body == nil
	}
	c.lease.Start(c.transport.pool, r, c.use(), task)
}

func (c *call) use() pool.Use {
	if c.idempotent && c.body == nil {
		return pool.Repeatable
	}
	return pool.Once
}

// connect reports whether there is a connection, and queues the head on one that is new to the call.
func (c *call) connect() bool {
	if c.conn != nil {
		return true
	}
	c.conn, c.err = c.lease.Conn()
	if c.conn == nil {
		return false
	}
	c.conn.Queue(c.head)
	c.upload.Reset(c.conn, c.chunked)
	c.unsent = c.gathered
	c.sent, c.sentBefore, c.deadline = c.conn.Sent(), c.conn.Sent(), 0
	return true
}

// Source implements origin.Call.
func (c *call) Source() origin.Source { return c.lease.Source() }

// MoveTo implements origin.Call.
func (c *call) MoveTo(task *netpoll.Task) {
	c.task = task
	c.lease.MoveTo(task)
}

// Hijack implements origin.Hijacker.
func (c *call) Hijack() (conn *netpoll.Conn, release func()) {
	c.conn = nil
	return c.lease.Hijack()
}

// Close implements origin.Call. The connection is kept if both messages are complete, or
// the rest of the response has already arrived.
func (c *call) Close() {
	if c.conn != nil && c.final && !c.uploading() && !c.response.Close && c.response.Status != 101 {
		if left := c.download.Left(); left >= 0 && left == int64(len(c.conn.Input())) {
			c.conn.Discard(int(left))
			c.lease.Keep()
		}
	}
	c.lease.Close()
	c.progress = progress{}
	c.transport.recycle(c)
}
