package memcached

import (
	"io"

	"larder/httpparse"
	"larder/internal/config"
	"larder/internal/msg"
	"larder/internal/origin"
	"larder/netpoll"
)

var (
	reasonOK            = []byte("OK")
	nameContentType     = []byte("Content-Type")
	nameContentEncoding = []byte("Content-Encoding")
	codingGzip          = []byte("gzip")
)

// pages is a pool as the origin of one route.
type pages struct {
	pool     *Pool
	route    *config.Route
	fallback origin.Origin
}

// Origin returns the pool as the origin of a route's pages. fallback gets the requests that the pool has no
// page for, or fails on, and all but a GET or HEAD without a body. If it is nil, those end with
// origin.ErrNoPage, the pool's failure, and origin.ErrReadOnly.
func (p *Pool) Origin(route *config.Route, fallback origin.Origin) origin.Origin {
	return &pages{pool: p, route: route, fallback: fallback}
}

// Start implements origin.Origin.
func (o *pages) Start(r *origin.Request, task *netpoll.Task) origin.Call {
	headOnly := string(r.Method) == "HEAD"
	reads := (headOnly || string(r.Method) == "GET") && r.Length == 0
	if !reads && o.fallback != nil {
		return o.fallback.Start(r, task)
	}
	p, c := o.pool, o.pool.calls.Take()
	c.lookup = lookup{pages: o, request: r, task: task, headOnly: headOnly}
	if reads {
		p.key = AppendKey(p.key[:0], o.route, r.Env)
		c.get.Start(p, task, p.key)
	} else {
		c.failure = origin.ErrReadOnly
	}
	return c
}

// A call is an origin.Call: a get, and then the fallback's call if that has brought no page.
type call struct {
	get         Get
	response    httpparse.Response
	contentType []byte
	lookup
}

// lookup is the part of a call that starts afresh for each request.
type lookup struct {
	pages    *pages
	request  *origin.Request
	task     *netpoll.Task
	headOnly bool

	unpacking *unpacking // nil unless the value needs that
	page      msg.Text   // what is left to send of its result

	// At most one of these is set, once the get is done.
	found    bool
	failure  *httpparse.Error
	fallback origin.Call
}

// Response implements origin.Call.
func (c *call) Response() (*httpparse.Response, *httpparse.Error) {
	if !c.found && c.failure == nil && c.fallback == nil {
		c.poll()
	}
	switch {
	case c.found:
		return &c.response, nil
	case c.fallback != nil:
		return c.fallback.Response()
	}
	return nil, c.failure
}

func (c *call) poll() {
	value, found, done, failure := c.get.Result()
	if found && value.Format >= Zlib {
		found, failure = c.unpack()
		value.Size, done = int64(len(c.page)), found
	}
	switch {
	case found:
		c.found = true
		c.makeHead(value)
	case !done && failure == nil:
	case c.pages.fallback != nil:
		c.get.Close()
		c.fallback = c.pages.fallback.Start(c.request, c.task)
	case failure != nil:
		c.failure = failure
	default:
		c.failure = origin.ErrNoPage
	}
}

// unpack reports whether page is there.
func (c *call) unpack() (done bool, failure *httpparse.Error) {
	if c.unpacking == nil {
		c.unpacking = newUnpacking(c.pages.pool.group.unpacking)
	}
	if done, failure = c.unpacking.poll(&c.get, c.task); done {
		c.page = c.unpacking.page
		c.get.Close()
	} else if failure != nil {
		c.get.cannotServe(failure)
		c.endUnpacking()
	}
	return done, failure
}

func (c *call) endUnpacking() {
	if c.unpacking != nil {
		c.unpacking.release()
		c.unpacking = nil
	}
}

// makeHead makes the head that an origin would have sent with the value. It has no Vary, as
// the one value serves every client: it is unpacked for those that cannot take it as it is.
func (c *call) makeHead(value Value) {
	r := &c.response
	r.Reset()
	r.Status, r.Reason, r.Minor, r.Length = 200, reasonOK, 1, value.Size
	c.contentType = append(c.contentType[:0], ContentType(c.request.Env.Path(), c.pages.route.ContentType)...)
	r.Add(nameContentType, c.contentType)
	if value.Format == Gzip {
		r.Add(nameContentEncoding, codingGzip)
	}
}

// Peek implements msg.Body.
func (c *call) Peek() ([]byte, error) {
	switch {
	case c.fallback != nil:
		return c.fallback.Peek()
	case c.failure != nil:
		return nil, c.failure
	case c.headOnly:
		return nil, io.EOF
	case c.unpacking != nil:
		return c.page.Peek()
	}
	return c.get.Peek()
}

// Discard implements msg.Body.
func (c *call) Discard(n int) {
	switch {
	case c.fallback != nil:
		c.fallback.Discard(n)
	case c.unpacking != nil:
		c.page.Discard(n)
	default:
		c.get.Discard(n)
	}
}

// Trailer implements msg.Body. A page has none.
func (c *call) Trailer() []byte {
	if c.fallback != nil {
		return c.fallback.Trailer()
	}
	return nil
}

// ReadInto implements origin.Call. A page is always read by Peek, which checks how its reply ends.
func (c *call) ReadInto(p []byte) int {
	if c.fallback != nil {
		return c.fallback.ReadInto(p)
	}
	return 0
}

// Upload implements origin.Call.
func (c *call) Upload() {
	if c.fallback != nil {
		c.fallback.Upload()
	}
}

// Source implements origin.Call.
func (c *call) Source() origin.Source {
	if c.fallback != nil {
		return c.fallback.Source()
	}
	return origin.Source{Name: c.pages.pool.group.config.Name, Verbatim: c.found}
}

// MoveTo implements origin.Call.
func (c *call) MoveTo(task *netpoll.Task) {
	c.task = task
	if c.fallback != nil {
		c.fallback.MoveTo(task)
	} else {
		c.get.MoveTo(task)
	}
}

// Close implements origin.Call.
func (c *call) Close() {
	if c.fallback != nil {
		c.fallback.Close()
	}
	c.get.Close()
	c.endUnpacking()
	p := c.pages.pool
	c.lookup = lookup{}
	p.calls.Put(c)
}
