package fetch

import (
	"bytes"
	"errors"
	"io"
	"time"

	"larder/httpparse"
	"larder/internal/base/spare"
	"larder/internal/flow/request"
	"larder/internal/msg"
	"larder/internal/origin"
	"larder/internal/rules/policy"
)

// An Order says how the request to the origin differs from the client's. The zero Order does not.
type Order struct {
	// Whole leaves out the client's conditions and ranges, which the proxy then answers itself:
	// what the origin would say to them could not be stored.
	Whole bool
	// Upgrade passes on the client's wish for another protocol.
	Upgrade bool

	// plain leaves out Accept-Encoding, on a route that makes every coding on offer from the one stored body.
	plain bool
	// etag and modified ask whether a stale object is still good.
	etag, modified []byte
	// ranged asks for span in place of the whole. Its End is negative for all the rest.
	ranged bool
	span   policy.Span
	// Of the upstream's servers, prefer is asked if it can be, and none of avoid.
	prefer origin.ServerID
	avoid  []origin.ServerID
}

func (o *Order) validates() bool { return o.etag != nil || o.modified != nil }

// A Call is one request to an origin. An exchange that caches nothing makes its own; any other is a Fetch's.
type Call struct {
	origin.Call // nil unless one is under way
	order       Order
	sentAt      int64
	purges      uint64        // the cache's count at that time
	began       time.Duration // by request.RealTime; 0 once the final head has come

	from   *request.Request
	asked  origin.Request
	text   msg.Storage // the values of asked that from does not have
	upload upload
}

// An upload is the client's body, and knows when the origin has taken all of it.
type upload struct {
	msg.Body
	pending bool
}

func (u *upload) Peek() ([]byte, error) {
	p, err := u.Body.Peek()
	u.pending = u.pending && !errors.Is(err, io.EOF)
	return p, err
}

// Start sends r to its route's origin, and closes any call before it.
func (c *Call) Start(r *request.Request, o Order) {
	origins := r.Destination().Origins
	if o.Upgrade {
		origins = r.Destination().Servers
	}
	c.start(origins[r.Loop.Index], r, o)
}

func (c *Call) start(to origin.Origin, r *request.Request, o Order) {
	c.Close()
	r.Retain()
	c.from, c.order, c.sentAt, c.began = r, o, r.Now(), request.RealTime()
	if r.Contact.Asked, r.Outcome.Collapsed = true, false; len(r.Route.Rules) > 0 {
		c.purges = r.Cache().Purges()
	}
	c.asked = origin.Request{
		Method: r.Method, Path: forwardedPath(&r.Request), Query: r.Query, Host: r.Host, Fields: c.asked.Fields[:0],
		Length: r.Length, StatesLength: r.Has(httpparse.ContentLength) || r.Has(httpparse.TransferEncoding),
		Gathered: r.Gathered, Continue: r.Continue, Upgrade: o.Upgrade,
		Env: &r.Env, Session: r.Peer.Session, Prefer: o.prefer, Avoid: o.avoid,
	}
	c.asked.Src, c.asked.Dst = r.Addresses()
	if c.upload = (upload{r.Body(), r.Length != int64(len(r.Gathered))}); c.upload.pending {
		c.asked.Body = &c.upload
	}
	c.listFields()
	if r.Peer.Streams != nil {
		c.Call = startForStream(to, &c.asked, r)
	} else {
		c.Call = to.Start(&c.asked, r.Task)
	}
}

// Began returns when a call that has just been started was, by request.RealTime.
func (c *Call) Began() time.Duration { return c.began }

// Await is Response, and notes in the request how the call has gone.
func (c *Call) Await() (*httpparse.Response, *httpparse.Error) {
	response, failure := c.Response()
	if failure != nil || response != nil && (response.Status >= 200 || response.Status == 101) {
		c.from.Stats().Origin.Observe(c.noteIn(&c.from.Contact))
		c.from.Contact.Confirmed, c.began = response != nil && response.Status == 304 && c.order.validates(), 0
	}
	return response, failure
}

// noteIn adds a call that awaits its head to a contact, and returns how long it has taken.
func (c *Call) noteIn(contact *request.Contact) time.Duration {
	if c.Call == nil || c.began == 0 {
		return 0
	}
	took := request.RealTime() - c.began
	contact.Took, contact.Source = contact.Took+took, c.Source()
	return took
}

// Unstored hands over the call with its response.
func (c *Call) Unstored(response *httpparse.Response) Unstored {
	return Unstored{Response: response, Call: c.take(), Whole: c.order.Whole, Ranged: c.order.ranged}
}

// take returns the origin's call, which the caller then closes.
func (c *Call) take() origin.Call {
	call := c.Call
	c.Call = nil
	return call
}

// Close ends the call, if one is under way.
func (c *Call) Close() {
	if c.Call != nil {
		c.noteIn(&c.from.Contact)
		c.take().Close()
	}
}

// Spare reports whether the call's buffers are small enough to be kept.
func (c *Call) Spare() bool {
	return cap(c.text) <= spare.MaxBytes && cap(c.asked.Fields) <= spare.MaxFields
}

// forwardedPath is "*" for OPTIONS to an absolute target with neither path nor query (RFC 9112 3.2.4).
func forwardedPath(r *httpparse.Request) []byte {
	if string(r.Method) == "OPTIONS" && string(r.Path) == "/" && r.Query == nil && r.Target[0] != '/' && bytes.Count(r.Target, r.Path) == len("//") {
		return []byte("*")
	}
	return r.Path
}
